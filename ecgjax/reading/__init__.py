"""From a recording to its result. `pipeline.py` shows the whole way."""
