"""Bring a lead to another sampling rate."""

from fractions import Fraction

import numpy as np
from scipy import ndimage
from scipy import signal as sig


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
