"""The CNN-LSTM of Butt et al. 2022: convolution blocks, stacked LSTMs, and a head on all their outputs."""

import jax
import jax.numpy as jnp
from flax import linen as nn

from ecgjax.config.sections.models import CnnLstmSettings
from ecgjax.models.layers import normalized_blocks
from ecgjax.models.model import Model, Tap
from ecgjax.ops.recurrence import lstm


class CnnLstm(Model):
    settings: CnnLstmSettings

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        settings = self.settings
        x, grid = normalized_blocks(x.astype(self.dtype), settings, [1] * len(settings.filters), tap, train)
        x = nn.Dropout(settings.lstm_dropout, deterministic=not train)(x)
        for number in range(1, settings.lstm_layers + 1):
            x = Lstm(settings.lstm_units, name=f"lstm{number}")(x.swapaxes(0, 1)).swapaxes(0, 1)
            x = tap(f"lstm{number}", x, grid)
        return x.reshape(len(x), -1)


class Lstm(nn.Module):
    units: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        weights = (
            self.param("input_weights", nn.initializers.lecun_normal(), (x.shape[2], 4 * self.units)),
            self.param("state_weights", nn.initializers.lecun_normal(), (self.units, 4 * self.units)),
            self.param("bias", nn.initializers.zeros, 4 * self.units),
        )
        return lstm(x, *(jnp.asarray(array, x.dtype) for array in weights))
