"""From a trained run and a raw recording to labelled beats and episodes."""
