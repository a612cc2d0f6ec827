import numpy as np
import pytest
import pywt

from ecgjax.models.transformer import chunk_tokens
from ecgjax.ops.wavelets import band_filters, dwt_matrix


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("wavelet", ["haar", "db5", "db8", "sym6"])
@pytest.mark.parametrize("levels", [1, 2])
def test_tokens_are_the_dwt_of_each_zero_padded_chunk(wavelet, levels):
    x = np.random.default_rng(0).normal(size=(2, 30, 3))
    tokens = chunk_tokens(np.float32(x), dwt_matrix(11, wavelet, levels))
    last = np.pad(x[1, 22:], ((0, 3), (0, 0)))
    expected = np.concatenate([np.concatenate(pywt.wavedec(lead, wavelet, "symmetric", levels)) for lead in last.T])
    np.testing.assert_allclose(tokens[1, 2], expected, atol=1e-5)


def test_band_filters_give_the_stationary_transforms_bands():
    x = np.random.default_rng(0).normal(size=512)
    for taps, band in zip(band_filters("db2", 3), pywt.mra(x, "db2", 3, transform="swt")[:0:-1], strict=True):
        np.testing.assert_allclose(np.correlate(x, taps, "same")[64:-64], band[64:-64], atol=1e-5)
