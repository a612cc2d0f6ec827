"""Bring a lead to another sampling rate."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy

from ecgjax.signals.filters import bridge

_BLOCK_SECONDS, _MARGIN_SECONDS = 600, 2


def resample(x: np.ndarray, fs: float, to: float, first: float = 0.0) -> np.ndarray:
    """Resample `[time, ...]`, which has no NaN. Sample `i` of the result lies at `(first + i) / to` seconds."""
    if (fs == to and not first) or len(x) < 2:
        return x
    ratio = _ratio(fs, to)
    # The polyphase filter's gain ripples a little, which would turn a large offset into a tone.
    level = x[:: max(1, len(x) // 10_000)].mean(0)
    centred, (up, down) = x - level, ratio.as_integer_ratio()
    y = (
        scipy.signal.resample_poly(centred, up, down, window=_taps(max(up, down, 2), centred.dtype), padtype="edge")
        + level
    )
    drift = fs * float(ratio) / to
    if abs(drift - 1) * len(y) > 0.1 or first > 0.01:  # the ratio of the rates is no simple fraction
        shape = (int(len(y) / drift),)
        y = np.apply_along_axis(scipy.ndimage.affine_transform, 0, y, [drift], first, shape, order=3, mode="nearest")
    return y.astype(np.float32, copy=False)


def resample_in_blocks(x: np.ndarray, fs: float, to: float, skipped: np.ndarray) -> np.ndarray:
    """Resample as `resample` does, with little memory.

    A straight line takes the place of NaN, and of the `skipped` spans.
    """
    y = np.empty(max(1, math.ceil(len(x) * to / fs)), np.float32)
    size, margin, period = round(_BLOCK_SECONDS * to), round(_MARGIN_SECONDS * fs), _ratio(fs, to).denominator
    for start in range(0, len(y), size):
        block = y[start : start + size]
        # With a simple ratio, the two rates share a sample in each period.
        begin = max(0, int(start * fs / to) - margin) // period * period
        piece = x[begin : int((start + size) * fs / to) + margin].copy()
        for first, stop in skipped[(skipped[:, 1] > begin) & (skipped[:, 0] < begin + len(piece))] - begin:
            piece[max(first, 0) : stop] = np.nan
        ahead, fraction = divmod(round(start - begin * to / fs, 6), 1)
        block[:] = resample(bridge(piece), fs, to, fraction).take(int(ahead) + np.arange(len(block)), mode="clip")
    return y


@lru_cache(maxsize=16)
def _taps(factor: int, dtype: np.dtype) -> np.ndarray:
    """The filter that `resample_poly` would design. For a short recording, that takes longer than applying it."""
    return scipy.signal.firwin(20 * factor + 1, 1 / factor, window=("kaiser", 5.0)).astype(dtype)


def _ratio(fs: float, to: float) -> Fraction:
    return Fraction(to / fs).limit_denominator(1024)
