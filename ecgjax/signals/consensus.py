"""Where the leads agree that there is a QRS complex. Unlike the detector, this trusts no one lead."""

import numpy as np
import scipy

from ecgjax.signals.filters import bandpass

_QRS_HZ, _QRS_SECONDS, _REFRACTORY_SECONDS = (6, 28), 0.09, 0.22


def agreements(signal: np.ndarray, fs: float) -> np.ndarray:
    """How well the QRS energy of each of `[time, leads]` correlates with that of all, whatever its scale."""
    step = max(1, int(fs / 100))  # a mean of so many samples keeps the band, and is far quicker to filter
    means = sum(signal[i : len(signal) - step + 1 + i : step] for i in range(step))
    energy, shared, _ = _energies(np.asarray(means), fs / step)
    return energy @ shared / (len(shared) * shared.std() + 1e-12)


def consensus_beats(signal: np.ndarray, fs: float) -> np.ndarray:
    """The samples of the complexes in `[time, leads]`. Training data gets its beats from this, without any network."""
    _, shared, step = _energies(signal, fs)
    height, distance = 0.3 * np.quantile(shared, 0.98), _REFRACTORY_SECONDS * fs / step
    return scipy.signal.find_peaks(shared, height, distance=distance)[0] * step


def _energies(signal: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray, int]:
    """Each lead's standardised QRS energy, the energy that the leads share, and the samples between two values."""
    step = max(1, int(fs / 100))
    energy = np.abs(bandpass((signal - signal[0]).T, fs, *_QRS_HZ)[:, ::step])
    energy = scipy.ndimage.uniform_filter1d(energy, round(_QRS_SECONDS * fs / step) | 1)
    energy -= energy.mean(1, keepdims=True)
    energy /= energy.std(1, keepdims=True) + 1e-12
    return energy, (np.median(energy, 0) + energy.mean(0)) / 2, step
