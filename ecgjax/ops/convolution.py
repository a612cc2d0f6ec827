"""Convolutions and pooling, on activations of `[batch, time, channels]`."""

from collections.abc import Callable

import chex
import jax
import jax.numpy as jnp
from jax import lax

from ecgjax.ops.cpu import convolution as cpu
from ecgjax.ops.cpu import fast_paths_are_on

Padding = tuple[int, int]


def same_padding(taps: int) -> Padding:
    return (taps - 1) // 2, taps // 2


def convolve(x: jax.Array, kernel: jax.Array, stride: int = 1, padding: Padding = (0, 0)) -> jax.Array:
    """Cross-correlate `[batch, time, in]` with `[taps, in, out]`."""
    chex.assert_axis_dimension(kernel, 1, x.shape[2])
    if fast_paths_are_on():
        return cpu.convolve(x, kernel, stride, padding)
    return lax.conv_general_dilated(x, kernel, (stride,), (padding,), dimension_numbers=("NWC", "WIO", "NWC"))


def dilated(layer: Callable[[jax.Array], jax.Array], x: jax.Array, dilation: int) -> jax.Array:
    """Apply a convolution that keeps the length as if its taps were `dilation` positions apart."""
    batch, time, channels = x.shape
    x = jnp.pad(x, ((0, 0), (0, -time % dilation), (0, 0)))
    interleaved = x.reshape(batch, -1, dilation, channels).swapaxes(1, 2)
    y = layer(interleaved.reshape(batch * dilation, -1, channels))
    return y.reshape(batch, dilation, *y.shape[1:]).swapaxes(1, 2).reshape(batch, -1, y.shape[2])[:, :time]


def max_pool(x: jax.Array, size: int, axis: int) -> jax.Array:
    """The maximum of each `size` positions along `axis`; leftover positions are dropped.

    Of equal values, the first gets the whole gradient.
    """
    if fast_paths_are_on():
        return cpu.max_pool(x, size, axis)
    count = x.shape[axis] // size
    windows = lax.slice_in_dim(x, 0, count * size, axis=axis).reshape(
        *x.shape[:axis], count, size, *x.shape[axis + 1 :]
    )
    # The gradient of this selection is element-wise. That of `lax.reduce_window` is a scatter.
    return windows.sum(axis + 1, where=jax.nn.one_hot(windows.argmax(axis + 1), size, dtype=bool, axis=axis + 1))
