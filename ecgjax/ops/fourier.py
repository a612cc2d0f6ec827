"""Long convolutions through the discrete Fourier transform, written as real matrix products.

Maps are `[time, channels, batch]`. With time first, a block of a map is contiguous and its transform is one
matrix product. With the batch last, the real and imaginary parts of a frequency lie next to each other as
channels, so mixing them is one more product, and no map is ever transposed.
"""

import math
from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np

_MAX_BLOCKS = 10
_dot = partial(jnp.matmul, precision=jax.lax.Precision.HIGHEST)


def fourier_convolve(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """Cross-correlate `[time, in, batch]` with `[taps, in, out]`, keeping the length: `[time, out, batch]`."""
    chex.assert_rank([x, kernel], 3)
    chex.assert_axis_dimension(kernel, 1, x.shape[1])
    time, left = len(x), (len(kernel) - 1) // 2
    unused = max(0, left - time + 1)  # taps that only ever meet padding
    kernel, left = kernel[unused : left + time], left - unused
    # A block's transform costs its length squared, and its overlap is wasted: two kernel lengths balance both.
    blocks = min(_MAX_BLOCKS, math.ceil(time / max(2 * len(kernel), 48)))
    y = _whole(x.astype(kernel.dtype), kernel, left) if blocks == 1 else _blockwise(x, kernel, left, blocks)
    return y.astype(x.dtype)


def _waves(positions: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Cosines and sines, each `[frequencies, positions]`, of a real transform."""
    angles = 2 * np.pi / period * np.outer(np.arange(period // 2 + 1), positions)
    return np.cos(angles), np.sin(angles)


def _inverse(length: int, period: int) -> tuple[np.ndarray, np.ndarray]:
    """The waves that give back `length` samples. Each frequency but the ends also stands for its mirror."""
    frequencies = np.arange(period // 2 + 1)
    weights = np.where(2 * frequencies % period == 0, 1, 2)[:, None] / period
    cos, sin = _waves(np.arange(length), period)
    return weights * cos, weights * sin


def _rows(*parts: np.ndarray) -> np.ndarray:
    """Interleave `[frequencies, n]` parts, so that those of one frequency are neighbours."""
    return np.stack(parts, 1).reshape(-1, parts[0].shape[1]).astype(np.float32)


def _along_time(matrix: np.ndarray, x: jax.Array) -> jax.Array:
    return _dot(matrix, x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])


def _blockwise(x: jax.Array, kernel: jax.Array, left: int, blocks: int) -> jax.Array:
    """Overlap-save. The blocks are unrolled: each then stays in the cache, and padding is never made."""
    (time, inputs, batch), (taps, _, outputs) = x.shape, kernel.shape
    hop = math.ceil(time / blocks)
    period = hop + taps - 1
    cos, sin = _waves(np.arange(taps), period)
    # Multiplying by the conjugate of the kernel's spectrum, as a real 2 x 2 matrix for each pair of channels.
    mixing = _along_time(_rows(cos, sin, -sin, cos), kernel).reshape(-1, 2, 2, inputs, outputs)
    mixing = mixing.transpose(0, 1, 4, 2, 3).reshape(-1, 2 * outputs, 2 * inputs)
    forward, inverse = _rows(*_waves(np.arange(period), period)), _rows(*_inverse(hop, period)).T
    pieces = []
    for start in range(0, time, hop):
        first, last = max(0, start - left), min(time, start - left + period)
        spectrum = _along_time(forward[:, first - start + left : last - start + left], x[first:last])
        mixed = _dot(mixing, spectrum.reshape(-1, 2 * inputs, batch)).reshape(-1, outputs, batch)
        pieces.append(_along_time(inverse[: time - start], mixed))
    return jnp.concatenate(pieces)


def _whole(x: jax.Array, kernel: jax.Array, left: int) -> jax.Array:
    """One circular convolution, for a kernel about as long as the map.

    The kernel's spectrum is the main cost here, so each complex product takes Gauss's three real ones, not four.
    """
    time, taps = len(x), len(kernel)
    period = time + max(left, taps - 1 - left)
    cos, sin = _waves(np.arange(time), period)
    spectrum = _along_time(_rows(cos + sin, cos, sin), x)
    cos, sin = _waves(np.arange(taps) - left, period)
    mixing = _along_time(_rows(cos, -sin - cos, cos - sin), kernel.swapaxes(1, 2))
    cos, sin = _inverse(time, period)
    return _along_time(_rows(cos + sin, sin, -cos).T, _dot(mixing, spectrum))
