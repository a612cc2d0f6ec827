"""A user's own loss and augmentations."""

from pathlib import Path

import jax
import numpy as np
import optax
import pytest

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from ecgjax.data.batches import Batch
from ecgjax.ops.normalization import DEVICES
from ecgjax.targets import Target
from ecgjax.training.augmentation import Augmentation
from ecgjax.training.losses import CustomLoss, custom_loss_of, losses
from tests.kit import TINY, contents, flags

pytestmark = pytest.mark.usefixtures("forget_plugins")
PLUGIN = """
import jax, optax, ecgjax

@ecgjax.register_loss("Doubled")
def doubled(logits, labels):
    return 2 * optax.softmax_cross_entropy_with_integer_labels(logits, labels)

@ecgjax.register_augmentation("blank")
def blank(key, x):
    return 0 * x
"""
NAMED = {"train.loss": "doubled", "augment.custom": "blank", "train.epochs": 1}


@pytest.mark.parametrize(
    ("kind", "function", "labels", "weights"),
    [
        ("one", optax.softmax_cross_entropy_with_integer_labels, [2, -1, 0], [1, 2, 3]),
        (
            "several",
            lambda *a: optax.sigmoid_binary_cross_entropy(*a).mean(1),
            [[1, 0, -1], [-1] * 3, [0, 1, 1]],
            [1] * 3,
        ),
        ("positions", optax.softmax_cross_entropy_with_integer_labels, [[1, 0], [4, 6], [0, 0]], [1, 2, 3]),
    ],
)
def test_a_users_cross_entropy_equals_ours_with_unknown_and_partial_labels(kind, function, labels, weights):
    target, labels, weights = Target("t", tuple("abc"), kind), np.array(labels), np.float32(weights)
    logits = np.random.default_rng(0).standard_normal((3, 2, 3) if target.dense else (3, 3), np.float32)

    def values_and_gradients(custom):
        def each(logits):
            return losses(target, logits, labels, weights, custom=custom)

        return each(logits), jax.jacrev(each)(logits)

    for theirs, ours in zip(values_and_gradients(CustomLoss("own", function)), values_and_gradients(None), strict=True):
        np.testing.assert_allclose(theirs, ours, atol=1e-5)


def test_both_reach_the_training_and_the_run_opens_without_them(cli, forget_plugins):
    Path("mine.py").write_text(PLUGIN)
    still = {"train.learning_rate": 1e-12}
    assert cli("train", "demo", *flags(TINY | NAMED | still), "--plugin", "mine.py").status == 0
    forget_plugins()
    run, data = ecgjax.load_run("runs/demo"), ecgjax.load_data("demo", overrides=TINY)
    # Without biases, blank windows give equal logits. Validation windows are not blanked.
    assert run.history[0]["train_loss"] == pytest.approx(2 * np.log(len(run.classes)), rel=1e-4)
    x, labels = map(np.concatenate, zip(*data.batches("validation"), strict=True))
    expected = -2 * np.log(run.probabilities(x)[np.arange(len(x)), labels]).mean()
    assert run.history[0]["validation_loss"] == pytest.approx(expected, rel=1e-4)

    assert not any(b"import jax" in content for content in contents("runs/demo").values())
    assert cli("evaluate", "runs/demo").status == 0
    again = cli("train", "runs/demo/config.toml")
    assert (again.status, "train.loss: 'doubled' is not registered" in again.err, "--plugin" in again.err) == (
        2,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("old", "new", "more", "message"),
    [
        ("labels)\n\n", "labels).mean()\n\n", {}, "the loss doubled must return [batch]"),
        ("(logits, labels)\n", "(logits, labels.T.T[0, 0])\n", {}, "labels of (16,), at line 6 of"),
        ("0 * x", "x[1:]", {}, "the augmentation blank must return an array of (64, 1), not (63, 1)"),
        ("0 * x", "x if x.sum() else x", {}, "the augmentation blank fails on a window of (64, 1), at line 10"),
        ("", "", {"augment.custom": "blanc"}, "augment.custom: 'blanc' is not registered"),
        ("", "", {"train.label_smoothing": 0.1}, "train.label_smoothing is for the default loss"),
        ('"Doubled"', '"default"', {}, "is the name of the loss that ships"),
        ('("blank")', "", {}, "register_augmentation takes a name"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(cli, old, new, more, message):
    Path("mine.py").write_text(PLUGIN.replace(old, new) if old else PLUGIN)
    outcome = cli("train", "demo", *flags(TINY | NAMED | more), "--plugin", "mine.py")
    assert (outcome.status, message in outcome.err, Path("runs").exists()) == (2, True, False), outcome.err


def test_class_weights_that_cannot_reach_a_multilabel_loss_are_refused():
    ecgjax.register_loss("own")(lambda logits, labels: logits.sum(1))
    config = load_config("demo", {"train.loss": "own", "train.class_weights": "sqrt"})
    with pytest.raises(EcgjaxError, match=r"train\.class_weights cannot reach"):
        custom_loss_of(config, [Target("t", ("a", "b"), "several")])


@pytest.mark.parametrize(
    "augmentation",
    [
        Augmentation(leads=2, noise=0.5),
        Augmentation(leads=2, custom=(("half", lambda key, x: x + jax.random.normal(key, x.shape) / 8**0.5),) * 2),
    ],
)
def test_noise_is_new_for_each_row_and_step_whatever_the_devices_and_spares_other_channels(augmentation):
    def augmented(step, devices):
        x, gains = (np.full((devices, 4 // devices, time, 3), value) for time, value in ((2000, 1.0), (1, 3.0)))
        on_each = jax.pmap(augmentation.__call__, DEVICES, in_axes=(None, 0), devices=jax.devices()[:devices])
        return np.reshape(on_each(np.int32(step), Batch(x, gains, ())), (4, 2000, 3)) - 3

    noise = augmented(0, 2)
    np.testing.assert_allclose(noise, augmented(0, 1), atol=1e-6)
    np.testing.assert_allclose(noise.std((0, 1)), [0.5, 0.5, 0], rtol=0.05)
    assert np.abs(np.corrcoef(np.vstack([noise, augmented(1, 2)])[..., 0]) - np.eye(8)).max() < 0.1
