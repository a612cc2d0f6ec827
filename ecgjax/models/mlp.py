"""The MLP of Ferretti et al. 2020, on the 15 temporal features of a window or of its consecutive parts."""

import jax
import jax.numpy as jnp
from flax import linen as nn

from ecgjax.config.sections.models import MlpSettings
from ecgjax.models.layers import EPSILON, MOMENTUM
from ecgjax.models.model import Grid, Model, Tap
from ecgjax.ops.features import temporal_features
from ecgjax.ops.normalization import device_axis


class Mlp(Model):
    settings: MlpSettings

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        batch, time, leads = x.shape
        parts = self.settings.parts
        Grid(time).after(parts)  # refuses more parts than samples
        pieces = x[:, : time // parts * parts].swapaxes(1, 2).reshape(batch, leads, parts, -1)
        # The higher moments have tails long enough to swamp a batch's statistics.
        x = jnp.arcsinh(temporal_features(pieces)).reshape(batch, -1)
        x = nn.BatchNorm(not train, momentum=MOMENTUM, epsilon=EPSILON, axis_name=device_axis(), name="scaling")(x)
        x = nn.relu(nn.Dense(self.settings.hidden, dtype=self.dtype, name="hidden")(x))
        return tap("hidden", x[:, None], Grid(time).after(time))[:, 0]
