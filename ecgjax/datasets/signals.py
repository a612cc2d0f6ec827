"""Filters for whole recordings, on the host."""

from fractions import Fraction

import numpy as np
from scipy import ndimage
from scipy import signal as sig


def spans(mask: np.ndarray) -> np.ndarray:
    """`[runs, 2]`: the start and the stop of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def overlaps(starts: np.ndarray, stops: np.ndarray, sorted_spans: np.ndarray) -> np.ndarray:
    """Whether each stretch from `starts` to `stops` touches one of the disjoint `[spans, 2]`."""
    return np.searchsorted(sorted_spans[:, 0], stops) > np.searchsorted(sorted_spans[:, 1], starts, "right")


def bridge(x: np.ndarray) -> np.ndarray:
    """`[time]` with a straight line across each run of NaN, so that a filter does not ring there."""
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


def resample(x: np.ndarray, fs: float, to: float) -> np.ndarray:
    """`[time]` without NaN at another rate. Sample `i` of the result lies at exactly `i / to` seconds."""
    if fs == to or len(x) < 2:
        return x
    ratio = Fraction(to / fs).limit_denominator(1024)
    # The polyphase filter's gain ripples a little, which would turn a large offset into a tone.
    level = x[:: max(1, len(x) // 10_000)].mean()
    y = sig.resample_poly(x - level, ratio.numerator, ratio.denominator, padtype="edge") + level
    drift = fs * float(ratio) / to
    if abs(drift - 1) * len(y) > 0.1:  # the ratio of the rates is no simple fraction
        y = ndimage.affine_transform(y, [drift], output_shape=(int(len(y) / drift),), order=3, mode="nearest")
    return y.astype(np.float32, copy=False)


def bandpass(x: np.ndarray, fs: float, low: float | None, high: float) -> np.ndarray:
    """`[time]` through a Butterworth filter both ways, so that nothing is delayed."""
    high = min(high, 0.45 * fs)
    sections = sig.butter(2, (low, high), "bandpass", fs=fs, output="sos") if low else None
    sections = sig.butter(4, high, fs=fs, output="sos") if sections is None else sections
    return sig.sosfiltfilt(sections.astype(np.float32), x, padlen=min(len(x) - 1, int(fs) // 4))


def clean(x: np.ndarray, fs: float) -> np.ndarray:
    """`[time]` without mains hum, and with its baseline at zero.

    The baseline is that of de Chazal et al. 2004: a median over 200 ms removes the QRS complexes and P waves,
    and a second over 600 ms the T waves.
    """
    x = bandpass(x - x[0], fs, None, 35)
    baseline = x
    for seconds in (0.2, 0.6):
        baseline = ndimage.median_filter(baseline, min(int(seconds * fs), len(x) // 2) | 1, mode="reflect")
    return x - baseline
