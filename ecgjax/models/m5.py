"""The CNN of Avanzato and Beritelli 2020, for segments of many beats."""

import jax

from ecgjax.models.layers import normalized_blocks
from ecgjax.models.model import Model, Tap
from ecgjax.models.registry import register_model
from ecgjax.settings.models import Stack
from ecgjax.settings.section import Sizes


class Settings(Stack):
    strides: Sizes


@register_model("m5")
class M5(Model):
    settings: Settings

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        x, _ = normalized_blocks(x.astype(self.dtype), self.settings, self.settings.strides, tap, train)
        return x.mean(1)
