"""The loop of an LSTM, with nothing in it that could be done for all steps at once."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

Pair = tuple[jax.Array, jax.Array]
Triple = tuple[jax.Array, jax.Array, jax.Array]
Saved = tuple[jax.Array, jax.Array, jax.Array, jax.Array]


@jax.custom_vjp
def recur(drive: jax.Array, weights: jax.Array) -> jax.Array:
    """The outputs `[time, batch, units]`, from what the inputs add to the gates: `[time, batch, 4 * units]`."""
    return _forward(drive, weights)[0]


def _forward(drive: jax.Array, weights: jax.Array) -> tuple[jax.Array, Saved]:
    # A sigmoid is a scaled tanh, so one pass serves all four gates.
    half = np.repeat([0.5, 0.5, 1, 0.5], len(weights)).astype(drive.dtype)

    def step(state: Pair, push: jax.Array) -> tuple[Pair, Triple]:
        output, memory = state
        gates = half * jnp.tanh(half * (push + output @ weights)) + (1 - half)
        enter, forget, cell, leave = jnp.split(gates, 4, -1)
        after = forget * memory + enter * cell
        output = leave * jnp.tanh(after)
        return (output, after), (output, gates, memory)

    zeros = jnp.zeros((drive.shape[1], len(weights)), drive.dtype)
    outputs, gates, memories = lax.scan(step, (zeros, zeros), drive)[1]
    return outputs, (outputs, gates, memories, weights)


def _backward(saved: Saved, grads: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Backpropagation through time. The weights' gradient is one product after the loop, not one a step."""
    outputs, all_gates, memories, weights = saved
    transposed = weights.T

    def step(carried: Pair, now: Triple) -> tuple[Pair, jax.Array]:
        grad, gates, memory = now
        enter, forget, cell, leave = jnp.split(gates, 4, -1)
        squashed = jnp.tanh(forget * memory + enter * cell)
        d_output = grad + carried[0]
        d_memory = carried[1] + d_output * leave * (1 - squashed**2)
        d_gates = [
            d_memory * cell * enter * (1 - enter),
            d_memory * memory * forget * (1 - forget),
            d_memory * enter * (1 - cell**2),
            d_output * squashed * leave * (1 - leave),
        ]
        d_total = jnp.concatenate(d_gates, -1)
        return (d_total @ transposed, d_memory * forget), d_total

    zeros = jnp.zeros_like(grads[0])
    d_totals = lax.scan(step, (zeros, zeros), (grads, all_gates, memories), reverse=True)[1]
    return d_totals, jnp.einsum("tbu,tbg->ug", outputs[:-1], d_totals[1:])


recur.defvjp(_forward, _backward)
