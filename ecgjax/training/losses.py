"""The loss of each kind of target. What a data set does not know costs nothing."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ecgjax.data.dataset import Dataset, position_centres
from ecgjax.errors import EcgjaxError, suggestion
from ecgjax.evaluation.metrics import indicators
from ecgjax.targets import UNKNOWN, Target

# The classes of positions are counted at so many places of a window, in no more than so many windows.
_COUNTED_POSITIONS, _COUNTED_WINDOWS = 256, 20_000


def losses(target: Target, logits: Any, labels: Any, weights: np.ndarray, smoothing: float = 0.0) -> jax.Array:
    """Each example's cross-entropy: over the classes, for each of several labels, or at each position."""
    if target.multilabel:
        truth = (labels > 0).astype(jnp.float32) * (1 - smoothing) + smoothing / 2
        each = optax.sigmoid_binary_cross_entropy(logits, truth)
        return (each * jnp.where(labels > 0, weights, labels != UNKNOWN)).mean(-1)
    if target.multiclass:
        return _cross_entropy(logits, jax.nn.one_hot(labels, logits.shape[-1]), weights, smoothing)
    # Where several classes are possible, only their summed probability counts: -log(sum of p).
    possible = _possible(labels, logits.shape[-1])
    count = possible.sum(-1)
    sure = _cross_entropy(logits, possible * (count == 1)[..., None] * 1.0, weights, smoothing)
    partly = jax.nn.logsumexp(logits, -1) - jax.nn.logsumexp(logits, -1, where=possible | (count < 2)[..., None])
    return (sure + partly).mean(-1)


def accuracy(target: Target, logits: jax.Array, labels: jax.Array) -> jax.Array:
    """The fraction of a batch's known examples or positions that the model has right."""
    if target.multilabel:
        known = (labels != UNKNOWN).any(-1)
        right = (((logits > 0) == (labels > 0)) | (labels == UNKNOWN)).all(-1)
    elif target.multiclass:
        known, right = labels != UNKNOWN, logits.argmax(-1) == labels
    else:
        known, right = labels > 0, labels >> logits.argmax(-1).astype(labels.dtype) & 1 == 1
    return (right & known).sum(dtype=jnp.float32) / jnp.maximum(known.sum(), 1)


def class_weights(train: Dataset, choice: str | dict[str, float]) -> tuple[np.ndarray, ...]:
    """For each target, a weight for each class, from the training split alone; of several labels, for its positives."""
    classes = dict.fromkeys(name for target in train.targets for name in target.classes)
    for name in choice.keys() - classes if isinstance(choice, dict) else ():
        raise EcgjaxError(f"train.class_weights: there is no class {name}. {suggestion(name, classes)}")
    return tuple(_weights(target, *_counts(train, target), choice) for target in train.targets)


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
