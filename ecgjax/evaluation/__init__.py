"""Metrics, significance tests and beat-by-beat matching."""
