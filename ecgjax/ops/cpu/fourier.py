"""Long convolutions through the discrete Fourier transform, written as real matrix products.

Activations are `[time, channels, batch]`. With time first, a whole layer's transform is a matrix product. With the
batch last, so is the mixing of the channels at each frequency.

Time is counted from the middle of each series. Cosines then see only its even part, and sines only its odd part.
Each of those is known from its first half, which halves the work of a transform.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

_SHORTEST_BLOCK = 100
_dot = partial(jnp.matmul, precision=jax.lax.Precision.HIGHEST)


class _Spectrum(NamedTuple):
    """`[frequencies, ...]` twice: the sums of a series times each cosine, and times each sine."""

    cos: jax.Array
    sin: jax.Array


def fourier_convolve(x: jax.Array, kernel: jax.Array, spectrum: Sequence[jax.Array] | None = None) -> jax.Array:
    """Cross-correlate `[time, in, batch]` with `[taps, in, out]`, keeping the length: `[time, out, batch]`.

    A caller that uses one kernel on many batches can keep its `kernel_spectrum`, and pass it as `spectrum`.
    """
    chex.assert_rank([x, kernel], 3)
    chex.assert_axis_dimension(kernel, 1, x.shape[1])
    (time, _, batch), taps = x.shape, len(kernel)
    (blocks, length, period), signal = _blocks(time, taps), x.astype(kernel.dtype)
    spectrum = spectrum or kernel_spectrum(kernel, time)
    if blocks == 1:
        return _circular(signal, spectrum, length, period).astype(x.dtype)
    # Overlap-save, with the blocks side by side along the batch.
    padded = _padded(signal, (taps - 1) // 2, blocks * length - time + taps // 2)
    side_by_side = jnp.concatenate([padded[start : start + period] for start in range(0, blocks * length, length)], 2)
    y = _circular(side_by_side, spectrum, length, period).reshape(length, -1, blocks, batch)
    return y.transpose(2, 0, 1, 3).reshape(blocks * length, -1, batch)[:time].astype(x.dtype)


def kernel_spectrum(kernel: jax.Array, time: int) -> list[jax.Array]:
    """Transform a kernel for signals of `time` samples. This costs about as much as convolving twenty of them."""
    blocks, _, period = _blocks(time, len(kernel))
    if blocks == 1:
        middle, reach = len(kernel) // 2, period - time
        kernel = _padded(kernel, 1 - len(kernel) % 2, 0)[middle - reach : middle + reach + 1]
    return _kernel_factors(kernel, period)


def _blocks(time: int, taps: int) -> tuple[int, int, int]:
    """Divide a signal into blocks: their number, their length, and the period of their circular convolution."""
    # A block's transform costs its length squared, and its overlap is wasted: two kernel lengths balance both.
    blocks = math.ceil(time / max(2 * taps, _SHORTEST_BLOCK))
    length = math.ceil(time / blocks)
    # A single block needs room only for the taps that reach past an end, and that meet more than padding.
    return blocks, length, length + (min(taps // 2, time - 1) if blocks == 1 else taps - 1)


def _circular(x: jax.Array, spectrum: Sequence[jax.Array], length: int, period: int) -> jax.Array:
    """Compute the middle `length` samples of a circular cross-correlation with a kernel of this `spectrum`."""
    signal = _transform(x, len(x), period)
    # A complex product by Gauss's three real ones, in place of four.
    for_both, for_cos, for_sin = spectrum
    shared = _mixed(for_both, signal.cos + signal.sin)
    product = _Spectrum(cos=shared + _mixed(for_cos, signal.sin), sin=shared + _mixed(for_sin, signal.cos))
    return _sum_of_waves(product, length, period)


def _kernel_factors(kernel: jax.Array, period: int) -> list[jax.Array]:
    """Compute the kernel's side of the three products in `_circular`, each `[frequencies, out, in]`.

    Each is one matrix product with the kernel. That needs no loop of its own, and so compiles quickly.
    """
    cos, sin = _waves(len(kernel), period)
    # This makes the sum of waves an inverse transform. Each frequency but the ends also stands for its negative.
    scale = np.where(2 * np.arange(period // 2 + 1) % period == 0, 1, 2)[:, None] / period
    return [_along_time(scale * waves, kernel.swapaxes(1, 2)) for waves in (cos, sin - cos, -sin - cos)]


@jax.custom_vjp
def _mixed(weights: jax.Array, signal: jax.Array) -> jax.Array:
    """`[frequencies, out, in]` times `[frequencies, in, batch]`."""
    return _dot(weights, signal)


def _mixed_backward(saved: tuple[jax.Array, jax.Array], grad: jax.Array) -> tuple[jax.Array, jax.Array]:
    weights, signal = saved
    # Without the barrier, XLA folds the transpose into the product, which then runs slower.
    transposed = jax.lax.optimization_barrier(weights.swapaxes(1, 2))
    return _dot(grad, signal.swapaxes(1, 2)), _dot(transposed, grad)


_mixed.defvjp(lambda weights, signal: (_dot(weights, signal), (weights, signal)), _mixed_backward)


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _transform(x: jax.Array, length: int, period: int) -> _Spectrum:
    """The spectrum of `[length, ...]`."""
    cos, sin = _half_waves(length, period)
    if length % 2:
        cos[:, -1] /= 2  # the middle sample is in both halves
    first, mirrored = x[: (length + 1) // 2], x[length // 2 :][::-1]
    return _Spectrum(_along_time(cos, first + mirrored), _along_time(sin, first - mirrored))


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def _sum_of_waves(spectrum: _Spectrum, length: int, period: int) -> jax.Array:
    """`[length, ...]`: all cosines and sines added up, each at the height that the spectrum gives it."""
    cos, sin = _half_waves(length, period)
    even, odd = _along_time(cos.T, spectrum.cos), _along_time(sin.T, spectrum.sin)
    return jnp.concatenate([even + odd, (even - odd)[: length // 2][::-1]])


# Each of the two is the other's transpose, and so its gradient. JAX's own would pad each half to a whole feature map.
_transform.defvjp(
    lambda x, length, period: (_transform(x, length, period), None),
    lambda length, period, _, grad: (_sum_of_waves(grad, length, period),),
)
_sum_of_waves.defvjp(
    lambda spectrum, length, period: (_sum_of_waves(spectrum, length, period), None),
    lambda length, period, _, grad: (_transform(grad, length, period),),
)


def _waves(length: int, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Cosines and sines, each `[frequencies, length]`."""
    positions = np.arange(length) - (length - 1) / 2
    angles = 2 * np.pi / period * np.outer(np.arange(period // 2 + 1), positions)
    return np.cos(angles), np.sin(angles)


def _half_waves(length: int, period: int) -> list[np.ndarray]:
    """Give the cosines and sines over the first half of a series, and its middle."""
    return [waves[:, : (length + 1) // 2] for waves in _waves(length, period)]


def _along_time(matrix: np.ndarray, x: jax.Array) -> jax.Array:
    return _dot(matrix.astype(np.float32), x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])


def _padded(x: jax.Array, before: int, after: int) -> jax.Array:
    return jnp.pad(x, ((before, after), (0, 0), (0, 0)))
