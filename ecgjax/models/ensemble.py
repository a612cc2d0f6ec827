"""Several networks side by side, under one linear head."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from flax import linen as nn

from ecgjax.config.sections.models import EnsembleSettings
from ecgjax.models.model import Grid, Model, Tap


class Ensemble(Model):
    """The features are those that each member's own head sees. Each member takes the covariates itself."""

    settings: EnsembleSettings
    members: tuple[Model, ...] = ()

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        features = []
        for number, member in enumerate(self.members):
            own = _MemberTap(outer=tap, prefix=f"member{number + 1}_")
            member(x, train=train, tap=own)
            assert own.embedding is not None
            features.append(own.embedding.astype(self.dtype))
        return jnp.concatenate(features, -1)

    @nn.nowrap
    def in_float32(self) -> Model:
        return super().in_float32().clone(members=tuple(member.in_float32() for member in self.members))


@dataclass(kw_only=True)
class _MemberTap(Tap):
    """Hands a member's feature maps to the ensemble's tap, under names of their own."""

    outer: Tap
    prefix: str

    def __call__(self, name: str, x: jax.Array, grid: Grid) -> jax.Array:
        return self.outer(self.prefix + name, x, grid)
