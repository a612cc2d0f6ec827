"""Attention over short sequences."""

import math

import chex
import jax

from ecgjax.ops.cpu import barrier


def attend(query: jax.Array, key: jax.Array, value: jax.Array) -> jax.Array:
    """Scaled dot-product attention. All three, and the result, are `[batch, length, heads, width]`."""
    chex.assert_equal_shape([query, key, value])
    batch, length, heads, width = query.shape

    def matrices(x: jax.Array, *axes: int) -> jax.Array:
        return barrier(jax.lax.collapse(x.transpose(0, 2, *axes), 0, 2))

    weights = jax.nn.softmax(matrices(query, 1, 3) @ matrices(key, 3, 1) / math.sqrt(width))
    mixed = barrier(weights @ matrices(value, 1, 3))
    return mixed.reshape(batch, heads, length, width).swapaxes(1, 2)
