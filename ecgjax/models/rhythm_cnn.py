"""A small CNN for patients it has never seen: a beat's shape beside the median beat's, and its context."""

import jax
import jax.numpy as jnp
from flax import linen as nn

from ecgjax.config.sections.models import RhythmCnnSettings
from ecgjax.models.cnn import plain_blocks
from ecgjax.models.model import Grid, Model, Tap


class RhythmCnn(Model):
    """A classifier of a beat in context.

    The shape passes a bottleneck that is too narrow to recognise the patient by.
    """

    settings: RhythmCnnSettings

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        x, whole = x.astype(self.dtype), Grid(x.shape[1]).after(x.shape[1])
        beat, median, context = x[..., 0], x[..., 1], x[:, 0, 2:]
        shape = plain_blocks(jnp.stack([beat, median, 2 * (beat - median)], -1), self.settings, "auto", tap)

        def dense(name: str, units: int, x: jax.Array) -> jax.Array:
            return tap(name, nn.relu(nn.Dense(units, dtype=self.dtype, name=name)(x))[:, None], whole)[:, 0]

        shape = dense("shape", self.settings.shape_units, shape)
        # Without the whole shape now and then, the model must also learn to do with the context.
        shape = nn.Dropout(self.settings.shape_dropout, broadcast_dims=(1,), deterministic=not train)(shape)
        x = dense("hidden1", self.settings.hidden, jnp.concatenate([shape, context], -1))
        return dense("hidden2", self.settings.hidden, x)
