"""The loss of each kind of target. What a data set does not know costs nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ecgjax.config.plugins import custom_loss, users_code
from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset, position_centres
from ecgjax.errors import EcgjaxError, suggestion
from ecgjax.evaluation.metrics import indicators
from ecgjax.targets import UNKNOWN, Target

# The classes of positions are counted at so many places of a window, in no more than so many windows.
_COUNTED_POSITIONS, _COUNTED_WINDOWS = 256, 20_000
# A logit whose probability is a millionth, and still far from 0 in float32.
_SURE_NEGATIVE = -14.0


@dataclass(frozen=True)
class CustomLoss:
    """A user's `function(logits, labels)`, which need not know that labels can be unknown."""

    name: str
    function: Callable[..., Any]

    def multiclass(self, logits: jax.Array, one_hot: jax.Array, weights: np.ndarray) -> jax.Array:
        """Apply the user's loss over `[..., classes]`. A row of zeros in `one_hot` gets no weight."""
        each = self._call(logits.reshape(-1, logits.shape[-1]), one_hot.argmax(-1).ravel())
        return each.reshape(logits.shape[:-1]) * (one_hot * weights).sum(-1)

    def multilabel(self, logits: jax.Array, labels: jax.Array) -> jax.Array:
        """An unknown label is shown as a negative of which the model is sure, so it has no gradient."""
        known = labels != UNKNOWN
        return self._call(jnp.where(known, logits, _SURE_NEGATIVE), (labels > 0).astype(jnp.float32)) * known.any(-1)

    def regression(self, estimates: jax.Array, labels: jax.Array) -> jax.Array:
        """An unknown quantity is shown as one that the model has exactly right, with no gradient."""
        known, fixed = jnp.isfinite(labels), jax.lax.stop_gradient(estimates)
        return self._call(jnp.where(known, estimates, fixed), jnp.where(known, labels, fixed)) * known.any(-1)

    def _call(self, logits: jax.Array, labels: jax.Array) -> jax.Array:
        with users_code(
            f"the loss {self.name} fails on logits of {logits.shape} and labels of {labels.shape}", self.function
        ):
            each = self.function(logits, labels)
        if getattr(each, "shape", None) != logits.shape[:1]:
            returned = getattr(each, "shape", type(each).__name__)
            raise EcgjaxError(
                f"the loss {self.name} must return [batch], one number for each example. "
                f"For logits of {logits.shape} it returned {returned}."
            )
        return each


def custom_loss_of(config: Config, targets: Sequence[Target]) -> CustomLoss | None:
    """Build a config's own loss, and trace it once so that a fault in the user's function shows before training."""
    if (function := custom_loss(config)) is None:
        return None
    loss, rows = CustomLoss(config.train.loss, function), config.train.batch_size
    for target in targets:
        if target.multilabel and config.train.class_weights != "none":
            raise EcgjaxError(
                f"train.class_weights cannot reach the classes of a multilabel target inside the loss {loss.name}. "
                'Set it to "none", and weight them in the loss.'
            )
        zeros = jnp.zeros((rows, len(target.classes)))
        multiclass = partial(loss.multiclass, weights=np.ones(1))
        jax.eval_shape(
            loss.regression if target.regression else loss.multilabel if target.multilabel else multiclass, zeros, zeros
        )
    return loss


def losses(
    target: Target,
    logits: Any,
    labels: Any,
    weights: np.ndarray,
    smoothing: float = 0.0,
    custom: CustomLoss | None = None,
) -> jax.Array:
    """Each example's loss: cross-entropy, or in regression the Huber loss in standard deviations of each quantity."""
    if target.regression:
        if custom:
            return custom.regression(logits, labels)
        errors = (logits - jnp.nan_to_num(labels)) / np.array(target.deviations, np.float32)
        return (optax.huber_loss(errors) * jnp.isfinite(labels)).mean(-1)
    if target.multilabel:
        if custom:
            return custom.multilabel(logits, labels)
        truth = (labels > 0).astype(jnp.float32) * (1 - smoothing) + smoothing / 2
        each = optax.sigmoid_binary_cross_entropy(logits, truth)
        return (each * jnp.where(labels > 0, weights, labels != UNKNOWN)).mean(-1)
    multiclass = custom.multiclass if custom else partial(_cross_entropy, smoothing=smoothing)
    if target.multiclass:
        return multiclass(logits, jax.nn.one_hot(labels, logits.shape[-1]), weights)
    # Under a partial label, only the summed probability of the possible classes counts: -log(sum of p).
    possible = _possible(labels, logits.shape[-1])
    count = possible.sum(-1)
    sure = multiclass(logits, possible * (count == 1)[..., None] * 1.0, weights)
    partly = jax.nn.logsumexp(logits, -1) - jax.nn.logsumexp(logits, -1, where=possible | (count < 2)[..., None])
    return (sure + partly).mean(-1)


def accuracy(target: Target, logits: jax.Array, labels: jax.Array) -> jax.Array:
    """The fraction of a batch's known examples or positions that the model has right.

    In regression, the mean absolute error of the first quantity takes its place.
    """
    if target.regression:
        known = jnp.isfinite(labels[:, 0])
        return jnp.where(known, jnp.abs(logits - labels)[:, 0], 0).sum() / jnp.maximum(known.sum(), 1)
    if target.multilabel:
        known = (labels != UNKNOWN).any(-1)
        right = (((logits > 0) == (labels > 0)) | (labels == UNKNOWN)).all(-1)
    elif target.multiclass:
        known, right = labels != UNKNOWN, logits.argmax(-1) == labels
    else:
        known, right = labels > 0, labels >> logits.argmax(-1).astype(labels.dtype) & 1 == 1
    return (right & known).sum(dtype=jnp.float32) / jnp.maximum(known.sum(), 1)


def class_weights(train: Dataset, choice: str | dict[str, float]) -> tuple[np.ndarray, ...]:
    """Weight each class of each target, from the training split alone.

    With several labels, the weight is for a class's positives.
    """
    classes = dict.fromkeys(name for target in train.targets for name in target.classes)
    for name in choice.keys() - classes if isinstance(choice, dict) else ():
        raise EcgjaxError(f"train.class_weights: there is no class {name}. {suggestion(name, classes)}")
    return tuple(
        np.ones(len(target.classes), np.float32)
        if target.regression
        else _weights(target, *_counts(train, target), choice)
        for target in train.targets
    )


def _cross_entropy(logits: jax.Array, one_hot: jax.Array, weights: np.ndarray, smoothing: float) -> jax.Array:
    """A row of zeros in `one_hot` gets no weight."""
    return optax.softmax_cross_entropy(logits, optax.smooth_labels(one_hot, smoothing)) * (one_hot * weights).sum(-1)


def _possible(labels: Any, classes: int) -> Any:
    return labels[..., None] >> np.arange(classes, dtype=np.uint8) & 1 == 1


def _counts(train: Dataset, target: Target) -> tuple[np.ndarray, np.ndarray]:
    """How often each class is known to be there, and how often it is known either way."""
    if target.dense:
        rows = np.arange(0, len(train), -(-len(train) // _COUNTED_WINDOWS))
        labels = train.labels_of(target, rows, position_centres(train.spec.window, _COUNTED_POSITIONS))
        counts = _possible(labels[np.bitwise_count(labels) == 1], len(target.classes)).sum(0)
        return counts, counts.sum()
    labels = train.example_labels[target.name]
    return indicators(labels, len(target.classes)).sum(0), (labels != UNKNOWN).sum(0)


def _weights(target: Target, counts: np.ndarray, known: np.ndarray, choice: str | dict[str, float]) -> np.ndarray:
    if isinstance(choice, dict):
        weights = np.array([choice.get(name, 1.0) for name in target.classes])
    else:
        against = known - counts if target.multilabel else np.maximum(known, 1)
        weights = (against / np.maximum(counts, 1)) ** {"none": 0, "sqrt": 0.5, "balanced": 1}[choice]
    if not target.multilabel and counts.any():
        # Scaled over the whole training split, not over a batch, the loss does not depend on the number of devices.
        weights = weights * known / (weights @ counts)
    return weights.astype(np.float32)
