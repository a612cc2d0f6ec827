"""Where the leads agree that there is a QRS complex. Unlike the detector, this trusts no one lead."""

from typing import NamedTuple

import numpy as np
import scipy

from ecgjax.signals.filters import bandpass

_QRS_HZ, _QRS_SECONDS, _REFRACTORY_SECONDS = (6, 28), 0.09, 0.22


class Consensus(NamedTuple):
    """The samples of the complexes, and how well each lead's QRS energy correlates with that of all."""

    beats: np.ndarray
    agreements: np.ndarray


def consensus(signal: np.ndarray, fs: float) -> Consensus:
    """From `[time, leads]`, whatever the scale of each lead."""
    step = max(1, int(fs / 100))
    energy = np.abs(bandpass((signal - signal[0]).T, fs, *_QRS_HZ)[:, ::step])
    energy = scipy.ndimage.uniform_filter1d(energy, round(_QRS_SECONDS * fs / step) | 1)
    energy -= energy.mean(1, keepdims=True)
    energy /= energy.std(1, keepdims=True) + 1e-12
    shared = (np.median(energy, 0) + energy.mean(0)) / 2
    peaks, _ = scipy.signal.find_peaks(
        shared, 0.3 * np.quantile(shared, 0.98), distance=_REFRACTORY_SECONDS * fs / step
    )
    return Consensus(peaks * step, energy @ shared / (len(shared) * shared.std() + 1e-12))
