"""Layers that several architectures share."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import linen as nn

from ecgjax.config.sections.models import Stack
from ecgjax.models.model import Grid, Tap
from ecgjax.ops.convolution import Padding, convolve, max_pool
from ecgjax.ops.cpu import fast_paths_are_on
from ecgjax.ops.cpu.convolution import patches
from ecgjax.ops.normalization import device_axis, moments, product_moments

MOMENTUM, EPSILON = 0.9, 1e-5


class ConvNorm(nn.Module):
    """Convolution and batch normalisation. Where it can, the normalisation is folded into the kernel."""

    filters: int
    taps: int
    stride: int = 1
    padding: Padding = (0, 0)

    @nn.compact
    def __call__(self, x: jax.Array, grid: Grid, train: bool) -> tuple[jax.Array, Grid]:
        grid = grid.after(self.taps, self.stride, self.padding)
        kernel = self.param("kernel", nn.initializers.he_normal(), (self.taps, x.shape[2], self.filters))
        scale = self.param("scale", nn.initializers.ones, self.filters)
        bias = self.param("bias", nn.initializers.zeros, self.filters)
        running = [
            self.variable("batch_stats", name, start, self.filters)
            for name, start in (("mean", jnp.zeros), ("variance", jnp.ones))
        ]
        y = None
        if not train:
            mean, variance = (statistic.value for statistic in running)
        elif fast_paths_are_on() and self.taps * x.shape[2] <= self.filters:
            seen = patches(x, self.taps, self.stride, self.padding)
            mean, variance = product_moments(seen, kernel.reshape(-1, self.filters), device_axis())
        else:
            y = convolve(x, kernel.astype(x.dtype), self.stride, self.padding)
            mean, variance = moments(y, device_axis())
        if train:
            for statistic, now in zip(running, (mean, variance), strict=True):
                statistic.value = MOMENTUM * statistic.value + (1 - MOMENTUM) * now

        gain = scale * jax.lax.rsqrt(variance + EPSILON)
        if y is None:
            y = convolve(x, (kernel * gain).astype(x.dtype), self.stride, self.padding)
        else:
            y = y * gain.astype(x.dtype)
        return y + (bias - mean * gain).astype(x.dtype), grid


def pool(x: jax.Array, grid: Grid, size: int, axis: int = 1) -> tuple[jax.Array, Grid]:
    grid = grid.after(size, size)
    return (x if size == 1 else max_pool(x, size, axis)), grid


def normalized_blocks(
    x: jax.Array, stack: Stack, strides: Sequence[int], tap: Tap, train: bool
) -> tuple[jax.Array, Grid]:
    """Blocks of unpadded convolution, batch normalisation, ReLU and pooling."""
    grid = Grid(x.shape[1])
    layers = zip(stack.filters, stack.kernels, strides, stack.pools, strict=True)
    for number, (filters, taps, stride, size) in enumerate(layers, 1):
        x, grid = ConvNorm(filters, taps, stride, name=f"conv{number}")(x, grid, train)
        x, grid = pool(tap(f"conv{number}", nn.relu(x), grid), grid, size)
    return x, grid
