"""The training state and the pure step over it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ecgjax.config import TrainSettings
from ecgjax.datasets.dataset import Dataset
from ecgjax.errors import EcgjaxError, suggestion
from ecgjax.evaluation.metrics import indicators
from ecgjax.models.model import DEVICES, Model


class TrainState(NamedTuple):
    """`totals` sums the loss and the accuracy of this epoch's batches."""

    step: jax.Array
    variables: dict[str, Any]
    optimizer: optax.OptState
    totals: jax.Array


@dataclass(frozen=True, eq=False)
class Learner:
    """Everything about a training that never changes. Its methods are pure."""

    model: Model
    settings: TrainSettings
    steps: int
    seed: int
    class_weights: np.ndarray

    @property
    def optimizer(self) -> optax.GradientTransformation:
        settings = self.settings
        warmup = int(settings.warmup * self.steps)
        end = settings.learning_rate if settings.schedule == "constant" else 0.0
        schedule = optax.warmup_cosine_decay_schedule(0.0, settings.learning_rate, warmup, self.steps, end)
        return optax.chain(
            optax.clip_by_global_norm(settings.clip_norm) if settings.clip_norm else optax.identity(),
            optax.adamw(schedule, weight_decay=settings.weight_decay, mask=_is_matrix),
        )

    def init(self, variables: dict[str, Any]) -> TrainState:
        return TrainState(jnp.int32(0), variables, self.optimizer.init(variables["params"]), jnp.zeros(2))

    def step(self, state: TrainState, x: jax.Array, labels: jax.Array) -> TrainState:
        """One update from this device's share of a batch, with gradients averaged over `DEVICES`."""
        key = jax.random.fold_in(jax.random.key(self.seed), state.step + 1)
        key = jax.random.fold_in(key, jax.lax.axis_index(DEVICES))

        def objective(params: Any) -> tuple[jax.Array, tuple[jax.Array, Any]]:
            variables = {**state.variables, "params": params}
            (logits, _), changed = self.model.apply(variables, x, train=True, rngs=key, mutable="batch_stats")
            loss = losses(logits, labels, self.class_weights, self.settings.label_smoothing).mean()
            right = ((logits > 0) == (labels > 0)).all(-1) if labels.ndim == 2 else logits.argmax(-1) == labels
            return loss, (jnp.stack([loss, right.mean(dtype=jnp.float32)]), changed)

        params = state.variables["params"]
        grads, (scores, changed) = jax.grad(objective, has_aux=True)(params)
        grads, scores = jax.lax.pmean((grads, scores), DEVICES)
        updates, optimizer = self.optimizer.update(grads, state.optimizer, params)
        variables = {**changed, "params": optax.apply_updates(params, updates)}
        return TrainState(state.step + 1, variables, optimizer, state.totals + scores)


def losses(logits: jax.Array, labels: jax.Array, weights: np.ndarray, smoothing: float = 0.0) -> jax.Array:
    """Each example's cross-entropy: over the classes, or for each of several labels on its own."""
    if labels.ndim == 2:
        targets = labels.astype(jnp.float32) * (1 - smoothing) + smoothing / 2
        each = optax.sigmoid_binary_cross_entropy(logits, targets)
        return (each * jnp.where(labels > 0, weights, 1)).mean(-1)
    targets = jax.nn.one_hot(labels, logits.shape[-1])
    return optax.softmax_cross_entropy(logits, optax.smooth_labels(targets, smoothing)) * (targets * weights).sum(-1)


def class_weights(train: Dataset, choice: str | dict[str, float]) -> np.ndarray:
    """A weight for each class, from the training part alone; of several labels, for each one's positives."""
    counts = indicators(train.labels, len(train.classes)).sum(0)
    if isinstance(choice, dict):
        for name in choice.keys() - train.classes:
            raise EcgjaxError(f"train.class_weights: there is no class {name}. {suggestion(name, train.classes)}")
        weights = np.array([choice.get(name, 1.0) for name in train.classes])
    else:
        against = len(train) - counts if train.multilabel else len(train)
        weights = (against / np.maximum(counts, 1)) ** {"none": 0, "sqrt": 0.5, "balanced": 1}[choice]
    # Scaled over the whole training part, not over a batch, the loss does not depend on the number of devices.
    return (weights if train.multilabel else weights * len(train) / (weights @ counts)).astype(np.float32)


def _is_matrix(params: Any) -> Any:
    return jax.tree.map(lambda array: array.ndim > 1, params)
