"""The plain CNN of Ferretti et al. 2020: convolutions that keep the length, ReLU, and some pooling."""

import jax
from flax import linen as nn

from ecgjax.config.sections.models import CnnSettings, Stack
from ecgjax.models.layers import pool
from ecgjax.models.model import DERIVED, Grid, Model, Tap
from ecgjax.ops.convolution import convolve, same_padding
from ecgjax.ops.cpu import fast_paths_are_on
from ecgjax.ops.cpu.convolution import banded_convolve
from ecgjax.ops.cpu.fourier import fourier_convolve, kernel_spectrum

_MAX_FOURIER_LENGTH, _MOST_BANDED_TAPS, _MOST_BANDED_INPUTS = 4096, 8, 16


class Cnn(Model):
    settings: CnnSettings

    def features(self, x: jax.Array, tap: Tap, train: bool) -> jax.Array:
        return plain_blocks(x.astype(self.dtype), self.settings, self.settings.convolution, tap)


class Conv(nn.Module):
    """A convolution that keeps the length. With the fast paths on, it works on `[time, channels, batch]`."""

    filters: int
    taps: int
    method: str

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        time_first, padding = fast_paths_are_on(), same_padding(self.taps)
        shape = self.taps, x.shape[1 if time_first else 2], self.filters
        kernel = self.param("kernel", nn.initializers.he_normal(), shape)
        bias = self.param("bias", nn.initializers.zeros, self.filters).astype(x.dtype)
        if not time_first:
            return convolve(x, kernel.astype(x.dtype), 1, padding) + bias
        if self.method == "auto" and self.taps <= _MOST_BANDED_TAPS and shape[1] <= _MOST_BANDED_INPUTS:
            return banded_convolve(x, kernel.astype(x.dtype), padding) + bias[:, None]
        # The transform wins from a few taps on.
        suits = self.taps >= 5 and len(x) <= _MAX_FOURIER_LENGTH
        if self.method == "fourier" or (self.method == "auto" and suits):
            if self.is_mutable_collection(DERIVED) and not self.is_initializing():
                self.put_variable(DERIVED, "spectrum", kernel_spectrum(kernel, len(x)))
            return fourier_convolve(x, kernel, self.get_variable(DERIVED, "spectrum")) + bias[:, None]
        return convolve(x.transpose(2, 0, 1), kernel.astype(x.dtype), 1, padding).transpose(1, 2, 0) + bias[:, None]


def plain_blocks(x: jax.Array, stack: Stack, method: str, tap: Tap) -> jax.Array:
    """Pass `[batch, time, leads]` through every layer, and flatten it to `[batch, features]`."""
    # The Fourier method needs time first. XLA cancels the transposes between layers, unless a feature map is asked for.
    inward, outward = ((1, 2, 0), (2, 0, 1)) if fast_paths_are_on() else ((0, 1, 2), (0, 1, 2))
    x, grid = x.transpose(inward), Grid(x.shape[1])
    for number, (filters, taps, size) in enumerate(zip(stack.filters, stack.kernels, stack.pools, strict=True), 1):
        x = nn.relu(Conv(filters, taps, method, name=f"conv{number}")(x))
        grid = grid.after(taps, 1, same_padding(taps))
        x = tap(f"conv{number}", x.transpose(outward), grid).transpose(inward)
        x, grid = pool(x, grid, size, axis=inward.index(1))
    return x.reshape(-1, x.shape[2]).T if fast_paths_are_on() else x.reshape(len(x), -1)
