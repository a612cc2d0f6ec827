from unittest import mock

import chex
import jax
import numpy as np
import optax
import pytest
from scipy import special
from sklearn.metrics import log_loss

from ecgjax import EcgjaxError, train
from ecgjax.config.reading import load_config
from ecgjax.data.loading import load_dataset
from ecgjax.models import create_model, initialize
from ecgjax.ops.normalization import DEVICES
from ecgjax.targets import UNKNOWN, Target
from ecgjax.training.losses import class_weights, losses
from ecgjax.training.steps import Learner
from tests.kit import TINY


class Descent(Learner):
    """Adam would hide a wrong scale of the gradients."""

    optimizer = optax.sgd(0.1)


@pytest.mark.parametrize("model", [{"name": "cnn"}, {"name": "m5", "strides": [2, 1]}], ids=["plain", "batch-norm"])
def test_one_and_two_devices_give_the_same_update(model):
    config = load_config("demo", TINY | {"model": {"filters": [4, 4], "kernels": [4, 3], "pools": [2, 2], **model}})
    data = load_dataset(config.data)
    learner = Descent(create_model(config.model, data.targets), config.train, 10, 0, class_weights(data, "balanced"))
    start, rows = (
        learner.init(initialize(learner.model, data.spec, jax.random.key(0))),
        np.arange(0, 320, 20),
    )

    def update(devices):
        batch = (array.reshape(devices, -1, *array.shape[1:]) for array in (data.inputs(rows), data.labels[rows]))
        x, labels = batch
        state = jax.pmap(learner.step, DEVICES, in_axes=(None, 0, 0), devices=jax.devices()[:devices])(
            start, x, (labels,)
        )
        return jax.tree.map(lambda array: np.asarray(array)[-1], state)

    chex.assert_trees_all_close(update(1), update(2), atol=1e-5, rtol=1e-4)


def test_a_training_traces_and_compiles_its_step_once():
    with mock.patch.object(Learner, "step", autospec=True, side_effect=Learner.step) as step:
        run = train("demo", overrides=TINY)
    assert len(run.history) == 3
    assert step.call_count == 1


def target(kind):
    return Target("t", ("a", "b", "c"), kind)


def test_an_unknown_label_costs_nothing_and_a_constraint_only_what_it_rules_out():
    logits, weights = np.float32(np.random.default_rng(0).normal(size=(1, 3))), np.ones(3, np.float32)
    p = special.softmax(logits[0])
    assert losses(target("one"), logits, np.array([UNKNOWN]), weights, 0.1) == 0
    several = losses(target("several"), logits, np.array([[UNKNOWN, 1, UNKNOWN]]), weights)
    assert several == pytest.approx(-np.log(special.expit(logits[0, 1])) / 3, rel=1e-5)
    for possible, expected in ((0b000, 0), (0b010, -np.log(p[1])), (0b101, -np.log(p[0] + p[2]))):
        loss, gradient = jax.value_and_grad(
            lambda z, bits=possible: losses(target("positions"), z[None], np.uint8([[bits]]), weights).sum()
        )(logits)
        assert (loss, bool(np.any(gradient))) == (pytest.approx(expected, rel=1e-5), bool(possible))


def test_losses_are_cross_entropies():
    logits, labels = np.random.default_rng(0).standard_normal((6, 3), np.float32), np.array([0, 1, 2, 0, 0, 0])
    weights = np.array([0.5, 2, 2])
    expected = log_loss(labels, np.exp(logits) / np.exp(logits).sum(1, keepdims=True), sample_weight=weights[labels])
    assert losses(target("one"), logits, labels, weights).mean() == pytest.approx(expected, rel=1e-5)
    several = np.eye(3, dtype=int)[labels] | [0, 0, 1]
    expected = log_loss(several.ravel(), 1 / (1 + np.exp(-logits.ravel())))
    assert losses(target("several"), logits, several, np.ones(3)).mean() == pytest.approx(expected, rel=1e-5)


def test_balanced_weights_give_each_class_the_same_total():
    data = load_dataset(load_config("demo", TINY).data)
    np.testing.assert_allclose(class_weights(data, "balanced")[0] * np.bincount(data.labels), len(data) / 5, rtol=1e-5)
    with pytest.raises(EcgjaxError, match="there is no class Z"):
        class_weights(data, {"Z": 2.0})


def test_the_averaged_weights_favour_the_later_steps():
    config = load_config("demo", TINY | {"train.averaging": 0.5})
    data = load_dataset(config.data)
    learner = Descent(create_model(config.model, data.targets), config.train, 10, 0, class_weights(data, "none"))
    state, biases = learner.init(initialize(learner.model, data.spec, jax.random.key(0))), []
    step = jax.jit(jax.vmap(learner.step, (None, 0, 0), None, DEVICES))
    for _ in range(3):
        state = step(state, data.inputs(np.arange(16))[None], (data.labels[None, :16],))
        biases.append(state.variables["params"]["head"]["bias"])
    # With a reach of one half, each step counts in proportion to its number.
    np.testing.assert_allclose(state.result["params"]["head"]["bias"], np.average(biases, 0, [1, 2, 3]), atol=1e-6)
