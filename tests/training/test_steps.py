import chex
import jax
import numpy as np
import optax
import pytest
from sklearn.metrics import log_loss

from ecgjax import EcgjaxError
from ecgjax.config import load_config
from ecgjax.datasets.loading import load_dataset
from ecgjax.models import build_model, initialize
from ecgjax.models.model import DEVICES
from ecgjax.training.steps import Learner, class_weights, losses
from tests.kit import TINY


class Descent(Learner):
    """Adam would hide a wrong scale of the gradients."""

    optimizer = optax.sgd(0.1)


@pytest.mark.parametrize("model", [{"name": "cnn"}, {"name": "m5", "strides": [2, 1]}], ids=["plain", "batch-norm"])
def test_one_and_two_devices_give_the_same_update(model):
    config = load_config("demo", TINY | {"model": {"filters": [4, 4], "kernels": [4, 3], "pools": [2, 2], **model}})
    data = load_dataset(config.data)
    learner = Descent(build_model(config.model, 5), config.train, 10, 0, class_weights(data, "balanced"))
    start, rows = (
        learner.init(initialize(learner.model, data.layout, jax.random.key(0))),
        np.arange(0, 320, 20),
    )

    def update(devices):
        batch = (array.reshape(devices, -1, *array.shape[1:]) for array in (data.inputs(rows), data.labels[rows]))
        state = jax.pmap(learner.step, DEVICES, in_axes=(None, 0, 0), devices=jax.devices()[:devices])(start, *batch)
        return jax.tree.map(lambda array: np.asarray(array)[-1], state)

    chex.assert_trees_all_close(update(1), update(2), atol=1e-5, rtol=1e-4)


def test_losses_are_cross_entropies():
    logits, labels = np.random.default_rng(0).normal(size=(6, 3)), np.array([0, 1, 2, 0, 0, 0])
    weights = np.array([0.5, 2, 2])
    expected = log_loss(labels, np.exp(logits) / np.exp(logits).sum(1, keepdims=True), sample_weight=weights[labels])
    assert losses(logits, labels, weights).mean() == pytest.approx(expected, rel=1e-5)
    several = np.eye(3, dtype=int)[labels] | [0, 0, 1]
    expected = log_loss(several.ravel(), 1 / (1 + np.exp(-logits.ravel())))
    assert losses(logits, several, np.ones(3)).mean() == pytest.approx(expected, rel=1e-5)


def test_balanced_weights_give_each_class_the_same_total():
    data = load_dataset(load_config("demo", TINY).data)
    np.testing.assert_allclose(class_weights(data, "balanced") * np.bincount(data.labels), len(data) / 5, rtol=1e-5)
    with pytest.raises(EcgjaxError, match="there is no class Z"):
        class_weights(data, {"Z": 2.0})
