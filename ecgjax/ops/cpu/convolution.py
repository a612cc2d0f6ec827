"""Short convolutions as matrix products or with gradients of their own, and pooling that keeps only a place."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Padding = tuple[int, int]


def convolve(x: jax.Array, kernel: jax.Array, stride: int, padding: Padding) -> jax.Array:
    """Cross-correlate `[batch, time, in]` with `[taps, in, out]`, in the form that is fastest for these shapes."""
    taps, inputs, outputs = kernel.shape
    if stride > 1 or taps * inputs <= outputs:
        return patches(x, taps, stride, padding) @ kernel.reshape(-1, outputs)
    return _loop_safe_convolve(x, kernel, padding)


def patches(x: jax.Array, taps: int, stride: int, padding: Padding) -> jax.Array:
    """What each position of a convolution sees: `[batch, positions, taps * channels]`."""
    x = jnp.pad(x, ((0, 0), padding, (0, 0)))
    span = x.shape[1] - taps + 1
    if taps <= 8:
        return jnp.concatenate([x[:, tap : tap + span : stride] for tap in range(taps)], -1)
    places = np.arange(0, span, stride)[:, None] + np.arange(taps)
    return x[:, places].reshape(len(x), len(places), -1)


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
