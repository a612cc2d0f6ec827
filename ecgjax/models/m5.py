"""The CNN of Avanzato and Beritelli 2020, for segments of many beats."""

import jax

from ecgjax.config.sections.models import M5Settings
from ecgjax.models.layers import normalized_blocks
from ecgjax.models.model import Model, Tap


class M5(Model):
    settings: M5Settings

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        x, _ = normalized_blocks(x.astype(self.dtype), self.settings, self.settings.strides, tap, train)
        return x.mean(1)
