"""An LSTM layer."""

import chex
import jax
import jax.numpy as jnp

from ecgjax.ops.cpu import fast_paths_are_on
from ecgjax.ops.cpu import recurrence as cpu


def lstm(x: jax.Array, input_weights: jax.Array, state_weights: jax.Array, bias: jax.Array) -> jax.Array:
    """The outputs `[time, batch, units]` for `[time, batch, features]`, from a state of zeros.

    The gates lie along the weights' last axis in the order input, forget, cell, output.
    """
    chex.assert_shape(
        [input_weights, state_weights, bias], [(x.shape[2], len(bias)), (len(bias) // 4, len(bias)), (None,)]
    )
    recur = cpu.recur if fast_paths_are_on() else _recur
    return recur(x @ input_weights + bias, state_weights)


def _recur(drive: jax.Array, weights: jax.Array) -> jax.Array:
    def step(state: tuple[jax.Array, jax.Array], push: jax.Array) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        output, memory = state
        enter, forget, cell, leave = jnp.split(push + output @ weights, 4, -1)
        memory = jax.nn.sigmoid(forget) * memory + jax.nn.sigmoid(enter) * jnp.tanh(cell)
        output = jax.nn.sigmoid(leave) * jnp.tanh(memory)
        return (output, memory), output

    zeros = jnp.zeros_like(drive[0, :, : len(weights)])
    return jax.lax.scan(step, (zeros, zeros), drive)[1]
