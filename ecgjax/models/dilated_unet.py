"""A network with an output for each position: a fine path for the shape of each wave, and a coarse one for context."""

import math

import jax
from flax import linen as nn

from ecgjax.config.sections.models import DilatedUnetSettings
from ecgjax.models.layers import ConvNorm
from ecgjax.models.model import Grid, Model, Tap
from ecgjax.ops.convolution import dilated, same_padding

# So many fine positions make one coarse one.
_COARSER = 4
_TAPS = 5


class DilatedUnet(Model):
    """Gives a position for each `stride` samples. Halfway along the coarse path, the window's mean is added."""

    settings: DilatedUnetSettings

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        settings = self.settings
        fine, fine_grid = self._down(
            x.astype(self.dtype), Grid(x.shape[1]), settings.fine_filters, settings.stride, "stem", tap, train
        )
        for name in ("fine1", "fine2"):
            fine = self._residual(fine, fine_grid, 1, name, tap, train)

        coarse, grid = self._down(fine, fine_grid, settings.coarse_filters, _COARSER, "down", tap, train)
        for number, dilation in enumerate(settings.dilations, 1):
            coarse = self._residual(coarse, grid, dilation, f"coarse{number}", tap, train)
            if number == math.ceil(len(settings.dilations) / 2):
                coarse += nn.Dense(settings.coarse_filters, dtype=self.dtype, name="mean")(coarse.mean(1))[:, None]

        spread = nn.Dense(_COARSER * settings.fine_filters, dtype=self.dtype, name="up")(coarse)
        x = fine + spread.reshape(len(x), -1, settings.fine_filters)[:, : fine_grid.length]
        for name in ("joined1", "joined2"):
            x = self._residual(x, fine_grid, 1, name, tap, train)
        return x if self.by_position else x.mean(1)

    @nn.nowrap
    def _down(
        self, x: jax.Array, grid: Grid, filters: int, stride: int, name: str, tap: Tap, train: bool
    ) -> tuple[jax.Array, Grid]:
        """Downsample to one position for each `stride` of the input, centred on them."""
        reach = 6 if x.shape[2] < filters // 4 else stride // 2
        padding = reach, reach + -x.shape[1] % stride
        x, grid = ConvNorm(filters, stride + 2 * reach, stride, padding, name=name)(x, grid, train)
        return tap(name, nn.relu(x), grid), grid

    @nn.nowrap
    def _residual(self, x: jax.Array, grid: Grid, dilation: int, name: str, tap: Tap, train: bool) -> jax.Array:
        layer = ConvNorm(x.shape[2], _TAPS, 1, same_padding(_TAPS), name=name)
        return tap(name, x + nn.relu(dilated(lambda x: layer(x, Grid(x.shape[1]), train)[0], x, dilation)), grid)
