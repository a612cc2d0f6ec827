"""The quick forms of two filters give SciPy's values."""

import numpy as np
import pytest
from scipy import ndimage, signal

from ecgjax.signals.beat_timing import running_quantile
from ecgjax.signals.filters import bandpass


@pytest.mark.parametrize("shape", [(1,), (2,), (20,), (500,), (3, 500)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_bandpass_is_sosfiltfilt(shape, dtype):
    x = np.random.default_rng(0).normal(3, 1, shape).astype(dtype)
    sections = signal.butter(2, (0.7, 35), "bandpass", fs=128, output="sos").astype(np.float32)
    expected = signal.sosfiltfilt(sections, x, padlen=min(shape[-1] - 1, 32))
    np.testing.assert_array_equal(bandpass(x, 128, 0.7, 35), expected, strict=True)


@pytest.mark.parametrize("length", [1, 2, 3, 8, 13, 40, 41])
def test_the_running_quantile_is_the_percentile_filter(length):
    x = np.random.default_rng(length).normal(size=length)
    for percent, size in [(50, 7), (15, 301), (70, 31), (85, 31), (30, 9), (90, 201)]:
        expected = ndimage.percentile_filter(x, percent, min(size, length - 1 | 1), mode="reflect")
        np.testing.assert_array_equal(running_quantile(x, percent, size), expected)
