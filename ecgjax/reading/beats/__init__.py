"""The detector: two networks that find and classify beats, and the joining of the leads."""
