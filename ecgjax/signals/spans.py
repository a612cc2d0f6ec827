"""Stretches of a recording, as `[spans, 2]`: the first sample of each, and the sample after its last."""

import numpy as np


def spans(mask: np.ndarray) -> np.ndarray:
    """`[runs, 2]`: the start and the stop of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def overlaps(starts: np.ndarray, stops: np.ndarray, sorted_spans: np.ndarray) -> np.ndarray:
    """Whether each stretch from `starts` to `stops` touches one of the disjoint `[spans, 2]`."""
    return np.searchsorted(sorted_spans[:, 0], stops) > np.searchsorted(sorted_spans[:, 1], starts, "right")
