"""Short convolutions as matrix products or with gradients of their own, and pooling that keeps only a place."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Padding = tuple[int, int]
# The positions in a block of `banded_convolve`.
_BAND = 4


def convolve(x: jax.Array, kernel: jax.Array, stride: int, padding: Padding) -> jax.Array:
    """Cross-correlate `[batch, time, in]` with `[taps, in, out]`, in the form that is fastest for these shapes."""
    taps, inputs, outputs = kernel.shape
    if stride > 1 or taps * inputs <= outputs:
        return patches(x, taps, stride, padding) @ kernel.reshape(-1, outputs)
    return _loop_safe_convolve(x, kernel, padding)


def patches(x: jax.Array, taps: int, stride: int, padding: Padding) -> jax.Array:
    """Gather what each position of a convolution sees: `[batch, positions, taps * channels]`."""
    x = jnp.pad(x, ((0, 0), padding, (0, 0)))
    span = x.shape[1] - taps + 1
    if taps <= 8:
        return jnp.concatenate([x[:, tap : tap + span : stride] for tap in range(taps)], -1)
    # Each patch is one run of memory, which XLA copies far faster than it gathers single values.
    rows, channels = x.reshape(len(x), -1), x.shape[2]
    starts = np.arange(0, span, stride) * channels
    return jax.vmap(lambda start: lax.dynamic_slice_in_dim(rows, start, taps * channels, 1), out_axes=1)(starts)


def banded_convolve(x: jax.Array, kernel: jax.Array, padding: Padding) -> jax.Array:
    """Cross-correlate `[time, in, batch]` with `[taps, in, out]`, by a banded matrix for each block of positions.

    With few taps and channels, this one product takes less time than a transform's many passes.
    """
    (taps, inputs, outputs), batch = kernel.shape, x.shape[2]
    time, span = len(x) + sum(padding) - taps + 1, _BAND + taps - 1
    blocks, reach = -(-time // _BAND), -(-span // _BAND)
    after = (blocks + reach - 1) * _BAND - len(x) - padding[0]
    pieces = jnp.pad(x, ((padding[0], after), (0, 0), (0, 0))).reshape(-1, _BAND * inputs, batch)
    seen = jnp.concatenate([pieces[i : i + blocks, : (span - i * _BAND) * inputs] for i in range(reach)], 1)
    shifted = jnp.stack([jnp.pad(kernel, ((i, _BAND - 1 - i), (0, 0), (0, 0))) for i in range(_BAND)])
    band = shifted.transpose(0, 3, 1, 2).reshape(_BAND * outputs, span * inputs)
    # Without the barrier, XLA would drop the copies of the matrix, and transpose the signal for one large product.
    bands, seen = lax.optimization_barrier((jnp.broadcast_to(band, (blocks, *band.shape)), seen))
    return (bands @ seen).reshape(-1, outputs, batch)[:time]


def _direct(x: jax.Array, kernel: jax.Array, padding: Padding) -> jax.Array:
    return lax.conv_general_dilated(x, kernel, (1,), (padding,), dimension_numbers=("NWC", "WIO", "NWC"))


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def _loop_safe_convolve(x: jax.Array, kernel: jax.Array, padding: Padding) -> jax.Array:
    """A convolution whose gradients are convolutions in the same layout.

    JAX's own use other layouts, which XLA's CPU back end converts only outside loops. Inside one, as in
    several training steps per dispatch, they run some twenty times slower.
    """
    return _direct(x, kernel, padding)


def _convolve_backward(
    padding: Padding, saved: tuple[jax.Array, jax.Array], grad: jax.Array
) -> tuple[jax.Array, jax.Array]:
    x, kernel = saved
    rest = (len(kernel) - 1 - padding[0], len(kernel) - 1 - padding[1])
    x_grad = _direct(grad, kernel[::-1].swapaxes(1, 2), rest)
    kernel_grad = _direct(x.transpose(2, 1, 0), grad.swapaxes(0, 1), padding).swapaxes(0, 1)
    return x_grad, kernel_grad


_loop_safe_convolve.defvjp(lambda x, k, padding: (_direct(x, k, padding), (x, k)), _convolve_backward)


@partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def max_pool(x: jax.Array, size: int, axis: int) -> jax.Array:
    """The maximum of each `size` positions along `axis`; leftover positions are dropped.

    The gradient goes to the first maximum, and needs only its place, not the whole feature map.
    """
    return _pool_forward(x, size, axis)[0]


def _pool_forward(x: jax.Array, size: int, axis: int) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    whole = x.shape[axis] // size * size
    best, *others = (lax.slice_in_dim(x, first, whole, size, axis) for first in range(size))
    place = jnp.zeros(best.shape, np.min_scalar_type(size))
    for position, other in enumerate(others, 1):
        place, best = jnp.where(other > best, position, place), jnp.maximum(best, other)
    leftover = jnp.empty((0, x.shape[axis] - whole))  # an empty array, whose shape carries the leftover's length
    return best, (place, leftover)


def _pool_backward(size: int, axis: int, saved: tuple[jax.Array, jax.Array], grad: jax.Array) -> tuple[jax.Array]:
    place, leftover = saved
    shape = (*grad.shape[: axis + 1], size, *grad.shape[axis + 1 :])
    won = jnp.expand_dims(place, axis + 1) == lax.broadcasted_iota(place.dtype, shape, axis + 1)
    spread = lax.collapse(jnp.where(won, jnp.expand_dims(grad, axis + 1), 0), axis, axis + 2)
    return (jnp.pad(spread, [(0, leftover.shape[1] * (i == axis)) for i in range(grad.ndim)]),)


max_pool.defvjp(_pool_forward, _pool_backward)
