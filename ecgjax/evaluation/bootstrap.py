"""The bootstrap over patients, which the scores and the analysis share."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

_AT_ONCE = 20


def resamples(patients: int, draws: int) -> Iterator[np.ndarray]:
    """Draw the patients with replacement, and count how often each is in each draw: `[draws, patients]`.

    The draws come a few at a time, so that they take little memory. They are the same in every call.
    """
    rng = np.random.default_rng(0)
    for done in range(0, draws, _AT_ONCE):
        drawn = rng.integers(patients, size=(min(_AT_ONCE, draws - done), patients))
        yield np.array([np.bincount(one, minlength=patients) for one in drawn], float)


@lru_cache(maxsize=4)
def all_resamples(patients: int, draws: int) -> np.ndarray:
    """Join the `resamples` into one array, which must not be changed."""
    return np.concatenate(list(resamples(patients, draws)))


def central_95(draws: np.ndarray) -> np.ndarray:
    """Take the 2.5% and 97.5% quantiles of the finite values along the first axis, or NaN where there are none.

    This is `np.nanquantile` without its loop in Python, which would take seconds for the thousands of filters.
    """
    ordered = np.sort(np.where(np.isfinite(draws), draws, np.nan), 0)
    ranks = np.multiply.outer([0.025, 0.975], np.maximum(np.isfinite(draws).sum(0) - 1, 0))
    low, high = (np.take_along_axis(ordered, whole(ranks).astype(int), 0) for whole in (np.floor, np.ceil))
    return low + ranks % 1 * (high - low)
