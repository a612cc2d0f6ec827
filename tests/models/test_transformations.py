"""A model is plain JAX, unless one of ecgjax's own commands traces it."""

from functools import partial

import chex
import jax
import numpy as np
import pytest

from ecgjax.config.sections.models import SHIPPED_MODELS
from ecgjax.ops.cpu import fast_paths
from ecgjax.ops.normalization import DEVICES
from tests.models.shipped import ONE_OF_EACH, built, random_variables

# Few layers, since these tests' time goes into compiling.
SMALLER = {
    "avanzato-m5": {"filters": [16, 4], "kernels": [12, 3], "strides": [40, 1], "pools": [4, 4]},
    "butt-cnn-lstm-ptb": {"filters": [4], "kernels": [2], "pools": [8], "lstm_layers": 1, "lstm_units": 4},
    "butt-transformer-ptb": {"layers": 1},
    "resnet-ptbxl": {"filters": [8]},
    "raw-signal": {"dilations": [2], "fine_filters": 8, "coarse_filters": 8},
}


@pytest.fixture(params=ONE_OF_EACH, scope="module")
def case(request):
    model, spec, _ = built(request.param, **SMALLER.get(request.param, {}))
    x = np.random.default_rng(0).standard_normal((4, spec.window, spec.channels), np.float32)
    return model, random_variables(model, spec), x


def in_training(model, variables, x):
    (logits, _), statistics = model.apply(variables, x, train=True, rngs=jax.random.key(0), mutable="batch_stats")
    return logits, statistics


def test_these_tests_cover_every_architecture():
    assert sorted(built(name)[0].settings.name for name in ONE_OF_EACH) == sorted(SHIPPED_MODELS.keys() - {"ensemble"})


def test_forward_mode_and_second_derivatives_agree_with_reverse_mode(case):
    model, variables, x = case

    def score(weights):
        return jax.nn.log_softmax(model.apply(variables, weights[0] * x[:1] + weights[1] * x[1:2])[0])[0, 0]

    @jax.jit
    def derivatives(at):
        forward, reverse = (jax.jacfwd(score)(at), jax.hessian(score)(at)), (jax.grad(score)(at),)
        return forward, (*reverse, jax.jacrev(jax.grad(score))(at))

    forward, reverse = derivatives(np.float32([1, 0.5]))
    assert all(np.abs(derivative).max() > 0 for derivative in forward)
    chex.assert_trees_all_close(forward, reverse, rtol=1e-2, atol=1e-4)


def test_training_mode_gives_the_same_statistics_with_and_without_a_device_axis(case):
    model, variables, x = case
    statistics = jax.jit(partial(in_training, model))(variables, x)[1]
    halves = jax.jit(jax.vmap(partial(in_training, model, variables), axis_name=DEVICES))(x.reshape(2, 2, *x.shape[1:]))
    chex.assert_trees_all_close(jax.tree.map(lambda each: each[1], halves[1]), statistics, atol=1e-4, rtol=1e-4)
    assert halves[0].shape == (2, 2, 2)


def test_the_fast_paths_give_the_same_logits_and_gradients_from_the_same_weights(case):
    model, variables, x = case

    def loss(params):
        return -jax.nn.log_softmax(in_training(model, variables | {"params": params}, x)[0])[:, 0].mean()

    def results():
        return model.apply(variables, x)[0], jax.grad(loss)(variables["params"])

    chex.assert_trees_all_close(jax.jit(fast_paths()(results))(), jax.jit(results)(), atol=2e-3, rtol=1e-3)


def test_the_model_of_a_run_that_was_just_trained_takes_forward_mode(trained):
    x = np.random.default_rng(0).standard_normal((1, 64, 1), np.float32)
    jacobians = (
        jax.jit(f(lambda x: trained.model.apply(trained.variables, x)[0]))(x) for f in (jax.jacfwd, jax.jacrev)
    )
    np.testing.assert_allclose(*jacobians, atol=1e-4)
