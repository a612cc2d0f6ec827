"""Subtract mains hum. A notch filter would ring at every QRS complex, and at the ends of a short recording."""

import numpy as np
import scipy

_MAINS_HZ = (50, 60)
# Hum is there if the spectrum within half a hertz stands so many times above that within five.
_PROMINENCE = 12
# The slow part of the signal is a Gaussian mean of this width. Hum that a low rate folds below `_LOWEST_HZ` is left.
_SLOW_SECONDS, _LOWEST_HZ = 0.02, 25
_BLOCK_SECONDS = 600


def without_mains(x: np.ndarray, fs: float) -> np.ndarray:
    """Subtract mains hum from a signal without NaN. Its amplitude and phase are followed from second to second."""
    if len(x) > _BLOCK_SECONDS * fs:
        return np.concatenate([without_mains(half, fs) for half in np.array_split(x, 2)])
    spectrum = np.abs(scipy.fft.rfft(x - x[0], axis=0)).reshape(len(x) // 2 + 1, -1)
    for hertz in _MAINS_HZ:
        folded = abs(hertz - fs * round(hertz / fs))
        distance = np.abs(scipy.fft.rfftfreq(len(x), 1 / fs) - folded)
        if folded < _LOWEST_HZ or not (distance <= 0.5).any():
            continue
        if (spectrum[distance <= 0.5].max(0) > _PROMINENCE * np.median(spectrum[distance <= 5], 0)).any():
            x = x - _tone(x.T, hertz / fs, fs).T.astype(x.dtype)
    return x


def _tone(x: np.ndarray, cycles_per_sample: float, fs: float) -> np.ndarray:
    """The part of `[..., time]` at one frequency, by complex demodulation."""

    def local_sum(values: np.ndarray) -> np.ndarray:
        for _ in range(2):
            values = scipy.ndimage.uniform_filter1d(values, round(0.6 * fs), mode="constant")
        return values

    carrier = np.exp(2j * np.pi * cycles_per_sample * np.arange(x.shape[-1]))
    fast = x - scipy.ndimage.gaussian_filter1d(x, _SLOW_SECONDS * fs)
    amplitude = local_sum(fast / carrier) / local_sum(np.ones(len(carrier)))
    # A real tone is two complex ones, which at half the sampling rate are the same.
    return (1 if np.isclose(cycles_per_sample, 0.5) else 2) * (amplitude * carrier).real
