"""Stretches of a recording, as `[spans, 2]`: the first sample of each, and the sample after its last."""

from collections.abc import Iterable

import numpy as np

NO_SPANS = np.empty((0, 2), np.int64)


def spans(mask: np.ndarray) -> np.ndarray:
    """`[runs, 2]`: the start and the stop of each run of true values."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def overlaps(starts: np.ndarray, stops: np.ndarray, sorted_spans: np.ndarray) -> np.ndarray:
    """Whether each stretch from `starts` to `stops` touches one of the disjoint `[spans, 2]`."""
    return np.searchsorted(sorted_spans[:, 0], stops) > np.searchsorted(sorted_spans[:, 1], starts, "right")


def lengths(some: np.ndarray) -> np.ndarray:
    return some[:, 1] - some[:, 0]


def merged(groups: Iterable[np.ndarray], apart: float = 0) -> np.ndarray:
    """All spans as one sorted `[spans, 2]`, with those joined that are no more than `apart`."""
    found = np.concatenate(list(groups))
    if len(found) < 2:
        return found
    found = found[np.argsort(found[:, 0])]
    reach = np.maximum.accumulate(found[:, 1])
    new = found[1:, 0] > reach[:-1] + apart
    return np.stack([found[np.append(True, new), 0], reach[np.append(new, True)]], 1)


def between(sorted_spans: np.ndarray, length: float) -> np.ndarray:
    """The stretches from 0 to `length` that the disjoint spans leave free."""
    free = np.clip(np.concatenate([[0], sorted_spans.ravel(), [length]]), 0, length).reshape(-1, 2)
    return free[lengths(free) > 0]


def without(some: np.ndarray, others: np.ndarray, length: float) -> np.ndarray:
    """What is left of `some` spans where the `others` are taken out."""
    return between(merged([between(some, length), others]), length)


def common(groups: Iterable[np.ndarray], length: float) -> np.ndarray:
    """The stretches that lie in a span of every group."""
    return between(merged(between(some, length) for some in groups), length)


def covered(starts: np.ndarray, stops: np.ndarray, sorted_spans: np.ndarray) -> np.ndarray:
    """How much of each stretch from `starts` to `stops` lies in the disjoint `[spans, 2]`."""
    edges = np.append(-1, sorted_spans)
    covered_so_far = np.repeat(np.append(0, lengths(sorted_spans).cumsum()), 2)[:-1]
    return np.interp(stops, edges, covered_so_far) - np.interp(starts, edges, covered_so_far)
