"""A one-dimensional ResNet, the field's usual baseline."""

import jax
import jax.numpy as jnp
from flax import linen as nn

from ecgjax.config.sections.models import ResNetSettings
from ecgjax.models.layers import ConvNorm, pool
from ecgjax.models.model import Grid, Model, Tap
from ecgjax.ops.convolution import same_padding


class ResNet(Model):
    """A strided stem, then stages of residual blocks at half the length each, then the mean and the maximum.

    With `centre`, each lead first loses its mean, so that offsets do not matter and voltages still do. With
    `embedding`, a layer of so many filters of one tap comes before the mean and the maximum.
    """

    settings: ResNetSettings

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        settings = self.settings
        if settings.centre:
            x = x - x.mean(1, keepdims=True)
        stem = ConvNorm(settings.filters[0], settings.stem_kernel, 2, same_padding(settings.stem_kernel), name="stem")
        x, grid = stem(x.astype(self.dtype), Grid(x.shape[1]), train)
        x = tap("stem", nn.relu(x), grid)
        for stage, filters in enumerate(settings.filters, 1):
            x, grid = pool(x, grid, 2)
            for block in range(1, settings.blocks + 1):
                x, grid = self._block(x, grid, filters, f"block{stage}{chr(96 + block)}", tap, train)
        if settings.embedding:
            x, grid = ConvNorm(settings.embedding, 1, name="embedding")(x, grid, train)
            x = tap("embedding", nn.relu(x), grid)
        if self.by_position:
            return x
        # The gradient of `max` divides by how many values equal it: none, if XLA recomputes them with other rounding.
        peak = jnp.take_along_axis(x, x.argmax(1, keepdims=True), 1)[:, 0]
        return jnp.concatenate([x.mean(1), peak], -1)

    @nn.nowrap
    def _block(
        self, x: jax.Array, grid: Grid, filters: int, name: str, tap: Tap, train: bool
    ) -> tuple[jax.Array, Grid]:
        taps = self.settings.kernel
        # The second padding mirrors the first, so that an even kernel leaves the branch aligned with its skip.
        y, inner = ConvNorm(filters, taps, 1, same_padding(taps), name=f"{name}_inner")(x, grid, train)
        y = tap(f"{name}_inner", nn.relu(y), inner)
        y, _ = ConvNorm(filters, taps, 1, (taps // 2, (taps - 1) // 2), name=name)(y, inner, train)
        if x.shape[2] != filters:
            x, _ = ConvNorm(filters, 1, name=f"{name}_skip")(x, grid, train)
        return tap(name, nn.relu(x + y), grid), grid
