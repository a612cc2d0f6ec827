"""The operations of which every edit is made. Each takes signals of `[time]` or `[time, leads]`."""

from collections.abc import Iterable

import numpy as np


def add_at(x: np.ndarray, start: int, change: np.ndarray) -> None:
    """Add `change` to `x` from the sample `start` on, in place. What falls outside `x` is dropped."""
    first, stop = max(start, 0), min(start + len(change), len(x))
    if stop > first:
        x[first:stop] += change[first - start : stop - start]


def overlap_add(base: np.ndarray, pieces: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
    """Return a copy of `base` with each piece added from its first sample on."""
    x = base.copy()
    for start, piece in pieces:
        add_at(x, start, piece)
    return x


def levelled(x: np.ndarray, reach: int = 1) -> np.ndarray:
    """Subtract the straight line that joins the two ends of `x`. Each end is the mean of `reach` samples."""
    return x - np.linspace(x[:reach].mean(0), x[-reach:].mean(0), len(x), dtype=x.dtype)


def faded(x: np.ndarray, ramp: int) -> np.ndarray:
    """Fade `x` in over its first `ramp` samples, and out over its last."""
    from_an_end = np.minimum(np.arange(len(x)), np.arange(len(x))[::-1]) + 1
    return (x.T * np.minimum(from_an_end / min(ramp, (len(x) + 1) // 2 or 1), 1).astype(x.dtype)).T


def at_places(x: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Interpolate `x` linearly at fractional samples. Beyond its ends, the edge is repeated."""
    below = np.floor(places).astype(int)
    fraction = (places - below).astype(x.dtype).reshape(places.shape + (1,) * (x.ndim - 1))
    return (1 - fraction) * x.take(below, 0, mode="clip") + fraction * x.take(below + 1, 0, mode="clip")


def source_places(samples: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Find where each sample comes from, under the piecewise linear warp that moves `sources` to `targets`.

    Before the first target and after the last, time is shifted but not stretched.
    """
    return samples + np.interp(samples, targets, sources - targets)


def warped(x: np.ndarray, sources: np.ndarray, targets: np.ndarray, length: int) -> np.ndarray:
    """Stretch `x` piece by piece to `length` samples, so that its samples `sources` come to lie at `targets`."""
    return at_places(x, source_places(np.arange(length), sources, targets))


def stretched(x: np.ndarray, length: int) -> np.ndarray:
    """Stretch `x` evenly to `length` samples."""
    return at_places(x, np.linspace(0, len(x) - 1, length))
