"""Scores and significance tests: labels and predictions in, numbers out."""
