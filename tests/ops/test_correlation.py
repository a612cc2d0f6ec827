import jax
import numpy as np
import pytest

from ecgjax.ops.correlation import correlate, sum_correlations, unit_series


@pytest.mark.parametrize(("filters", "on_cpu"), [(3, True), (20, True), (20, False)])
def test_rho_agrees_with_numpy_and_leaves_out_constant_series(filters, on_cpu, as_accelerator):
    if not on_cpu:
        as_accelerator()
    rng = np.random.default_rng(0)
    activations, series = np.float32(rng.normal(size=(5, filters, 40))), np.float32(rng.normal(size=(5, 2, 40)))
    activations[0, 0], activations[1, 0], series[2, 1] = 0, 0.1, 7
    activations[:, 2] += 1e4
    expected = np.full((5, filters, 2), np.nan)
    for b, c, f in np.ndindex(expected.shape):
        if np.ptp(activations[b, c]) and np.ptp(series[b, f]):
            expected[b, c, f] = np.corrcoef(np.float64(activations[b, c]), np.float64(series[b, f]))[0, 1]

    units = [jax.jit(unit_series)(x.swapaxes(1, 2)) for x in (activations, series)]
    rho, defined = jax.jit(correlate)(*units)
    np.testing.assert_allclose(np.where(defined, rho, np.nan), expected, atol=1e-5)
    maps = np.split(activations.swapaxes(1, 2), [1], 2)
    total, count, _ = jax.jit(lambda *given: sum_correlations(*given))(maps, units[1], np.ones(5, bool))
    np.testing.assert_array_equal(count, [[3, 2]] + [[5, 4]] * (filters - 1))
    np.testing.assert_allclose(total / count, np.nanmean(expected, 0), atol=1e-5)
