"""The plain CNN of Ferretti et al. 2020: convolutions that keep the length, ReLU, and some pooling."""

from typing import Literal

import jax
from flax import linen as nn

from ecgjax.models.layers import pool
from ecgjax.models.model import Grid, Model, Tap
from ecgjax.models.registry import register_model
from ecgjax.ops.convolution import convolve, same_padding
from ecgjax.ops.fourier import fourier_convolve
from ecgjax.settings.models import Stack

_MAX_FOURIER_LENGTH = 4096


class Settings(Stack):
    convolution: Literal["auto", "direct", "fourier"] = "auto"


@register_model("cnn")
class Cnn(Model):
    settings: Settings

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        return plain_blocks(x.astype(self.dtype), self.settings, self.settings.convolution, tap)


class Conv(nn.Module):
    """A convolution of `[time, channels, batch]`. Both methods share one layout of weights."""

    filters: int
    taps: int
    method: str

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel = self.param("kernel", nn.initializers.he_normal(), (self.taps, x.shape[1], self.filters))
        bias = self.param("bias", nn.initializers.zeros, self.filters)
        # Accelerators have fast direct convolutions. On a CPU the transform wins from a few taps on.
        suits = jax.default_backend() == "cpu" and self.taps >= 5 and len(x) <= _MAX_FOURIER_LENGTH
        if self.method == "fourier" or (self.method == "auto" and suits):
            y = fourier_convolve(x, kernel)
        else:
            y = convolve(x.transpose(2, 0, 1), kernel.astype(x.dtype), 1, same_padding(self.taps)).transpose(1, 2, 0)
        return y + bias.astype(x.dtype)[:, None]


def plain_blocks(x: jax.Array, stack: Stack, method: str, tap: Tap) -> jax.Array:
    """`[batch, time, leads]` through every layer, flattened to `[batch, features]`."""
    x, grid = x.transpose(1, 2, 0), Grid(x.shape[1])
    for number, (filters, taps, size) in enumerate(zip(stack.filters, stack.kernels, stack.pools, strict=True), 1):
        x, grid = (
            nn.relu(Conv(filters, taps, method, name=f"conv{number}")(x)),
            grid.after(taps, 1, same_padding(taps)),
        )
        # XLA cancels the two transposes, unless the map is asked for.
        x = tap(f"conv{number}", x.transpose(2, 0, 1), grid).transpose(1, 2, 0)
        x, grid = pool(x, grid, size, axis=0)
    return x.reshape(-1, x.shape[2]).T
