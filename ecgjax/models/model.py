"""What every model is: a pure function from `[batch, time, leads]` to logits and named activations."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn

from ecgjax.errors import EcgjaxError
from ecgjax.targets import Target

# The linear layer that gives the logits, the place of a plain module's layers, and the hidden layer of the covariates.
HEAD, BODY, COVARIATES = "head", "body", "covariates"
# Where this collection is mutable, a layer stores in it what it derives from its weights alone, for later calls.
DERIVED = "derived"
_COVARIATE_UNITS = 32
Edit = Callable[[str, jax.Array], jax.Array]


class Grid(NamedTuple):
    """Position `i` of a feature map is centred on input sample `first + i * step`, which may lie between two."""

    length: int
    first: float = 0.0
    step: float = 1

    def after(self, taps: int, stride: int = 1, padding: tuple[int, int] = (0, 0)) -> Grid:
        """The grid behind a convolution or a pooling."""
        length = (self.length + sum(padding) - taps) // stride + 1
        if length < 1:
            raise EcgjaxError(
                f"the examples are too short for this model: a feature map of {self.length} positions meets a layer "
                f"that spans {taps}. Raise data.window, or use fewer model.pools."
            )
        return Grid(length, self.first + ((taps - 1) / 2 - padding[0]) * self.step, self.step * stride)


@dataclass
class Tap:
    """Collects a model's feature maps, `[batch, positions, filters]`, as they pass. `edit` may replace each."""

    edit: Edit | None = None
    # JAX sorts a plain dictionary, which would put conv10 before conv2.
    activations: OrderedDict[str, jax.Array] = field(default_factory=OrderedDict)
    centres: dict[str, np.ndarray] = field(default_factory=dict)
    # What the linear head was given.
    embedding: jax.Array | None = None

    def __call__(self, name: str, x: jax.Array, grid: Grid) -> jax.Array:
        chex.assert_shape(x, (None, grid.length, None))
        self.activations[name] = self.edit(name, x).astype(x.dtype) if self.edit else x
        self.centres[name] = grid.first + grid.step * np.arange(grid.length)
        return self.activations[name]


class Model(nn.Module):
    """An architecture implements `features`; dropout and a linear layer on them give the logits.

    All targets' logits stand side by side: `[batch, classes]`, or with `by_position` `[batch, positions, classes]`.
    In place of logits, a regression target has its estimates, in their own units.
    """

    settings: Any
    targets: tuple[Target, ...]
    # So many of the last channels are covariates. They pass the architecture by, and join its features.
    covariates: int = 0

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        """Turn `[batch, time, leads]` into `[batch, features]`, passing each feature map through `tap`.

        With `by_position`, a model that can do so returns `[batch, positions, features]`.
        """
        raise NotImplementedError

    @nn.compact
    def __call__(
        self, x: jax.Array, *, train: bool = False, tap: Tap | None = None
    ) -> tuple[jax.Array, OrderedDict[str, jax.Array]]:
        chex.assert_rank(x, 3)
        tap = tap or Tap()
        tap.embedding = self.features(x[..., : x.shape[2] - self.covariates], tap, train)
        features = nn.Dropout(self.head_dropout, deterministic=not train)(tap.embedding)
        if self.covariates:
            features = tap.embedding = self._with_covariates(features, x[:, 0, -self.covariates :])
        logits = nn.Dense(self.classes, dtype=self.dtype, name=HEAD)(features).astype(jnp.float32)
        if any(target.regression for target in self.targets):
            means = np.concatenate([target.means or np.zeros(len(target.classes)) for target in self.targets])
            scales = np.concatenate([target.deviations or np.ones(len(target.classes)) for target in self.targets])
            logits = logits * np.float32(scales) + np.float32(means)
        return logits, tap.activations

    @nn.nowrap
    def _with_covariates(self, features: jax.Array, covariates: jax.Array) -> jax.Array:
        """The head gets them as they are, and through a hidden layer, by which their effect need not be linear."""
        hidden = nn.relu(nn.Dense(_COVARIATE_UNITS, dtype=self.dtype, name=COVARIATES)(covariates))
        joined = jnp.concatenate([covariates, hidden], -1).astype(features.dtype)
        if features.ndim == 3:
            joined = jnp.repeat(joined[:, None], features.shape[1], 1)
        return jnp.concatenate([features, joined], -1)

    @property
    def classes(self) -> int:
        return sum(len(target.classes) for target in self.targets)

    @property
    def by_position(self) -> bool:
        return any(target.dense for target in self.targets)

    @property
    def head_dropout(self) -> float:
        return self.settings.dropout

    @nn.nowrap
    def logits_of(self, target: Target, logits: Any) -> Any:
        """One target's part of the logits. If it has a label for each example, they are averaged over positions."""
        start = sum(len(other.classes) for other in self.targets[: self.targets.index(target)])
        own = logits[..., start : start + len(target.classes)]
        return own.mean(1) if own.ndim == 3 and not target.dense else own

    @property
    def dtype(self) -> jnp.dtype:
        """The type that the model computes in. Its weights are always float32."""
        return jnp.dtype(self.settings.dtype)

    @nn.nowrap
    def in_float32(self) -> Model:
        """The model that computes in float32 from the same weights, even if this one was trained in bfloat16."""
        return self.clone(settings=self.settings.model_copy(update={"dtype": "float32"}))

    @nn.nowrap
    def centres(self, shape: tuple[int, int]) -> dict[str, np.ndarray]:
        """The input sample on which each position of each feature map is centred, for inputs of `[time, leads]`."""
        tap = Tap()
        jax.eval_shape(lambda: self.init(jax.random.key(0), jnp.zeros((1, *shape)), tap=tap))
        return tap.centres
