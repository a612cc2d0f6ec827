import jax
import numpy as np
import pytest

import ecgjax


def by_the_paper(x):
    x = np.asarray(x, np.float64)

    def over(a, b):
        return a / b if b else 0.0

    centred = x - x.mean() if np.ptp(x) else 0 * x
    rms, smr, size = np.sqrt(np.mean(x**2)), np.mean(np.sqrt(abs(x))) ** 2, np.mean(abs(x))
    std = np.sqrt(over((centred**2).sum(), len(x) - 1))
    ratios = [over(rms, size), over(smr, size), over(x.max(), rms), over(x.max(), smr), over(x.max(), size)]
    return [
        x.mean(),
        x.max(),
        rms,
        smr,
        std,
        std**2,
        *ratios,
        *(over(np.mean(centred**k), std**k) for k in (3, 4, 5, 6)),
    ]


NOISE = np.random.default_rng(0).normal(size=60)
SERIES = {
    "noise": NOISE,
    "flat": np.full(60, 0.1),
    "zero": np.zeros(60),
    "offset": NOISE + 1000,
    "negative": -abs(NOISE) - 1,
    "tiny": NOISE * 1e-6,
    "quantised": np.repeat(np.round(NOISE[:5], 2), 12),
}


@pytest.mark.parametrize("name", SERIES)
def test_features_agree_with_float64(name):
    x = np.float32(SERIES[name])
    np.testing.assert_allclose(ecgjax.temporal_features(x), by_the_paper(x), 2e-4, 1e-5 * min(1, abs(x).max()))


@pytest.mark.parametrize("window", [1, 5, 8, 40, 513])
def test_sliding_features_are_those_of_each_window_with_repeated_edges(window):
    x = np.float32(list(SERIES.values()))
    padded = np.pad(x, ((0, 0), ((window - 1) // 2, window // 2)), "edge")
    expected = [[by_the_paper(series[t : t + window]) for t in range(60)] for series in padded]
    np.testing.assert_allclose(ecgjax.sliding_features(x, window), expected, 2e-4, 2e-5)


def test_features_take_integers_and_run_under_vmap():
    counts = np.random.default_rng(0).integers(-30_000, 30_000, (3, 2, 50), np.int16)
    np.testing.assert_allclose(jax.vmap(ecgjax.temporal_features)(counts)[1, 1], by_the_paper(counts[1, 1]), 1e-3)


@pytest.mark.parametrize("name", ["zero", "flat", "quantised"])
def test_features_have_finite_gradients(name):
    assert np.isfinite(jax.grad(lambda x: ecgjax.temporal_features(x).sum())(np.float32(SERIES[name]))).all()
