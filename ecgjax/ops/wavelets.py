"""Wavelet transforms as constant matrices and filters, built from PyWavelets."""

import numpy as np
import pywt


def dwt_matrix(length: int, wavelet: str, levels: int, details: int | None = None) -> np.ndarray:
    """`[length, coefficients]`: `x @ matrix` is the DWT of `x`, with symmetric extension.

    The approximation comes first, then the coarsest `details` levels of detail; all of them by default.
    """
    bands = [np.eye(length)]
    for _ in range(levels):  # `wavedec` would warn of chunks that are shorter than the wavelet
        bands[:1] = pywt.dwt(bands[0], wavelet, "symmetric", axis=1)
    return np.concatenate(bands[: 1 + (levels if details is None else details)], 1).astype(np.float32)


def band_filters(wavelet: str, levels: int) -> np.ndarray:
    """`[levels, taps]`: filters with no delay that give the detail bands of the stationary wavelet transform."""
    taps = 2 ** (levels + 1) * pywt.Wavelet(wavelet).dec_len
    impulse = np.eye(1, taps, taps // 2)[0]
    bands = pywt.mra(impulse, wavelet, levels, transform="swt")[:0:-1]
    return np.stack(bands)[:, 1:].astype(np.float32)
