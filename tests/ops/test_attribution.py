"""Integrated gradients of a score whose integral is known."""

import numpy as np
import pytest

from ecgjax.ops.attribution import integrated_gradients, score_gradients


@pytest.mark.parametrize("batch_size", [1, 4, 7, 100])
def test_each_sample_gets_its_own_term_of_a_sum_of_squares_however_the_paths_are_batched(batch_size):
    rng = np.random.default_rng(0)
    x, baseline, weights = (np.float32(rng.normal(size=shape)) for shape in [(3, 6, 2), (6, 2), (4, 6, 2)])
    gradients = score_gradients(lambda weights, x: (weights * x[:, None] ** 2).sum((2, 3)), multilabel=True)
    targets = np.array([2, 0, 3])

    found = integrated_gradients(lambda *batch: gradients(weights, *batch), x, targets, baseline, 5, batch_size)

    np.testing.assert_allclose(found.values, weights[targets] * (x**2 - baseline**2), atol=1e-5)
    assert found.errors.max() < 1e-4
