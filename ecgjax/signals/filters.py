"""Filters for a whole lead: across gaps, to a band of frequencies, and off its baseline."""

from functools import lru_cache

import numpy as np
import scipy

from ecgjax.signals.spans import spans

# The hertz between which a rhythm is read: without wander, and without most muscle noise.
MONITORING_BAND = 0.7, 35


def bridge(x: np.ndarray) -> np.ndarray:
    """Draw a straight line across each run of NaN in `[time]`, so that a filter does not ring there."""
    missing = np.isnan(x)
    if not missing.any():
        return x
    if missing.all():
        return np.zeros_like(x)
    ends = (spans(missing) - [1, 0]).ravel()
    ends = ends[(ends >= 0) & (ends < len(x))]
    x = x.copy()
    x[missing] = np.interp(np.flatnonzero(missing), ends, x[ends])
    return x


def bandpass(x: np.ndarray, fs: float, low: float | None, high: float) -> np.ndarray:
    """Filter `[..., time]` with a Butterworth filter in both directions, so that nothing is delayed."""
    # This is `sosfiltfilt`, which on a short signal spends most of its time finding the same steady state again.
    (sections, steady), pad = _filter(fs, low, min(high, 0.45 * fs)), min(x.shape[-1] - 1, int(fs) // 4)
    y = np.concatenate([2 * x[..., :1] - x[..., pad:0:-1], x, 2 * x[..., -1:] - x[..., -2 : -pad - 2 : -1]], -1)
    for _ in range(2):
        start = steady.reshape(-1, *[1] * (x.ndim - 1), 2) * y[..., :1]
        y = scipy.signal.sosfilt(sections, y, zi=start)[0][..., ::-1]
    return y[..., pad : y.shape[-1] - pad]


@lru_cache(maxsize=64)
def _filter(fs: float, low: float | None, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Design a Butterworth filter: its second-order sections, and their state under a constant input of 1."""
    order, band, kind = (2, (low, high), "bandpass") if low else (4, high, "lowpass")
    sections = scipy.signal.butter(order, band, kind, fs=fs, output="sos").astype(np.float32)
    return sections, scipy.signal.sosfilt_zi(sections)


def clean(x: np.ndarray, fs: float) -> np.ndarray:
    """Remove mains hum from `[time]`, and bring its baseline to zero.

    The baseline is that of de Chazal et al. 2004: a median over 200 ms removes the QRS complexes and P waves,
    and a second over 600 ms the T waves.
    """
    x = bandpass(x - x[0], fs, None, 35)
    baseline = x
    for seconds in (0.2, 0.6):
        baseline = scipy.ndimage.median_filter(baseline, min(int(seconds * fs), len(x) // 2) | 1, mode="reflect")
    return x - baseline
