"""The run folder: the only link between training and what comes after it."""
