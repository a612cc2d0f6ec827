"""The training state and the pure step over it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ecgjax.config.sections import TrainSettings
from ecgjax.models.layer_names import where_in, with_stored_statistics
from ecgjax.models.model import Model
from ecgjax.ops.normalization import DEVICES
from ecgjax.training.augmentation import Augmentation
from ecgjax.training.losses import CustomLoss, accuracy, losses
from ecgjax.training.optimizers import build_optimizer


class TrainState(NamedTuple):
    """`totals` sums the loss and the accuracy of this epoch's batches."""

    step: jax.Array
    variables: dict[str, Any]
    optimizer: optax.OptState
    totals: jax.Array
    # A moving average of the variables, or nothing without `train.averaging`.
    average: dict[str, Any]

    @property
    def result(self) -> dict[str, Any]:
        """The variables that are validated and kept."""
        return self.average or self.variables


@dataclass(frozen=True, eq=False)
class Learner:
    """The model, loss and optimiser of one training run. Its methods are pure."""

    model: Model
    settings: TrainSettings
    steps: int
    seed: int
    class_weights: tuple[np.ndarray, ...]
    frozen: frozenset[str] = frozenset()
    augmentation: Augmentation = field(default_factory=Augmentation)
    custom_loss: CustomLoss | None = None

    @property
    def optimizer(self) -> optax.GradientTransformation:
        return build_optimizer(self.settings, self.steps)

    def init(self, variables: dict[str, Any]) -> TrainState:
        average = variables if self.settings.averaging else {}
        return TrainState(jnp.int32(0), variables, self.optimizer.init(variables["params"]), jnp.zeros(2), average)

    def step(self, state: TrainState, x: jax.Array, labels: tuple[jax.Array, ...]) -> TrainState:
        """One update from this device's shard of a batch, with gradients averaged over `DEVICES`."""
        key = jax.random.fold_in(jax.random.key(self.seed), state.step + 1)
        key = jax.random.fold_in(key, jax.lax.axis_index(DEVICES))
        model, main = self.model, self.model.targets[0]

        def objective(params: Any) -> tuple[jax.Array, tuple[jax.Array, Any]]:
            variables = where_in(self.frozen, state.variables, {**state.variables, "params": params})
            with with_stored_statistics(self.frozen):
                (logits, _), changed = model.apply(variables, x, train=True, rngs=key, mutable="batch_stats")
            loss = self.loss(logits, labels, self.settings.label_smoothing)
            return loss, (jnp.stack([loss, accuracy(main, model.logits_of(main, logits), labels[0])]), changed)

        params = state.variables["params"]
        grads, (scores, changed) = jax.grad(objective, has_aux=True)(params)
        # A plugin's batch norm need not know of the devices, so its statistics are averaged here.
        grads, scores, means = jax.lax.pmean((grads, scores, changed), DEVICES)
        changed = jax.tree.map(lambda mean, own: mean.astype(own.dtype), means, changed)
        updates, optimizer = self.optimizer.update(grads, state.optimizer, params)
        variables = {**state.variables, **changed, "params": optax.apply_updates(params, updates)}
        variables = where_in(self.frozen, state.variables, variables)  # weight decay must not move them either
        return TrainState(
            state.step + 1, variables, optimizer, state.totals + scores, self._moving_average(state, variables)
        )

    def _moving_average(self, state: TrainState, variables: dict[str, Any]) -> dict[str, Any]:
        """An exponential moving average whose reach grows: about the fraction `averaging` of the steps so far."""
        if not state.average:
            return {}
        weight = 1 / (1 + self.settings.averaging * state.step)
        return jax.tree.map(lambda old, new: (old + weight * (new - old)).astype(old.dtype), state.average, variables)

    def loss(self, logits: Any, labels: tuple[Any, ...], smoothing: float = 0.0) -> jax.Array:
        """The mean over the examples, summed over the targets by their weights."""
        each = zip(self.model.targets, labels, self.class_weights, strict=True)
        means = [
            losses(target, self.model.logits_of(target, logits), truth, weights, smoothing, self.custom_loss).mean()
            * self.settings.target_weights.get(target.name, 1.0)
            for target, truth, weights in each
        ]
        return jnp.stack(means).sum()
