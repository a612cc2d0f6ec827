import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from ecgjax.augment.splices import BeatRun


def two_leads(fs, interval, beats):
    """Like beats on a raised baseline, with P, R and T. The second lead is the first upside down."""
    peaks = np.arange(beats) * round(interval * fs)
    seconds = (np.arange(peaks[-1] + 1)[:, None] - peaks) / fs
    waves = (0.1, -0.16, 0.02), (1, 0, 0.012), (0.2, 0.22, 0.035)
    x = 3 + sum(height * np.exp(-(((seconds - at) / width) ** 2)).sum(1) for height, at, width in waves)
    return np.float32(np.c_[x, -x]), peaks


class WithoutJitter(np.random.Generator):
    """Intervals then do not vary from beat to beat, so the focus alone decides them."""

    def lognormal(self, mean, sigma, size=None):
        return np.ones(size or ())


def with_early_beat(x, peaks, fs, seed):
    rng = WithoutJitter(np.random.PCG64(seed))
    run = BeatRun(x, peaks[:-1], np.full(len(peaks) - 1, "N")).with_early_beat(fs, rng)
    return run.signal, run.peaks, run.symbols.tolist().index("A")


@given(st.sampled_from([100, 360, 1000]), st.floats(0.41, 1.5), st.integers(3, 8), st.integers(0, 99))
def test_one_beat_comes_early_and_every_complex_lies_at_its_peak(fs, interval, beats, seed):
    x, peaks = two_leads(fs, interval, beats)
    signal, moved, early = with_early_beat(x, peaks, fs, seed)
    np.testing.assert_array_equal(find_peaks(signal[:, 0], 3.7)[0], moved[1:-1])
    # Only the early beat can ride on the T wave before it, which is a fifth of its height.
    np.testing.assert_allclose(signal[moved[early]], x[peaks[early]], atol=0.2)
    np.testing.assert_allclose(np.delete(signal[moved] - x[peaks], early, 0), 0, atol=1e-3)
    np.testing.assert_allclose(signal[:, 1], -signal[:, 0], atol=1e-5)
    assert (moved[-1], signal.dtype) == (len(signal) - 1, np.float32)
    weights = np.diff(moved) / np.diff(peaks)
    assert 0.6 < weights[early - 1] < 0.85
    assert 1 <= weights[early] < 1.22
    assert (np.delete(weights, [early - 1, early]) == 1).all()


def test_the_beat_before_keeps_its_t_wave_and_the_early_p_wave_may_be_inverted():
    (x, peaks), heights = two_leads(500, 1.0, 3), []
    for seed in range(30):
        signal, moved, _ = with_early_beat(x, peaks, 500, seed)
        np.testing.assert_allclose(signal[:150], x[:150], atol=0.002)  # a hundredth of the T wave
        heights.append(signal[moved[1] - 80, 0] - 3)
    assert -0.085 < min(heights) < -0.04
    assert 0.08 < max(heights) < 0.125


@pytest.mark.parametrize(("peaks", "steady"), [([0, 80, 165], True), ([0, 80, 180], False), ([0, 35, 70], False)])
def test_an_irregular_or_very_fast_rhythm_is_not_steady(peaks, steady):
    assert BeatRun(np.zeros((peaks[-1] + 1, 1)), np.array(peaks[:-1]), np.array(["N", "N"])).is_steady(100) is steady
