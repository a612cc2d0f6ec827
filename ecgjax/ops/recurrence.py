"""An LSTM layer whose loop holds nothing that could be done for all steps at once."""

import jax
import jax.numpy as jnp
from jax import lax

Saved = tuple[jax.Array, jax.Array, jax.Array, jax.Array]


def lstm(x: jax.Array, input_weights: jax.Array, state_weights: jax.Array, bias: jax.Array) -> jax.Array:
    """The outputs `[time, batch, units]` for `[time, batch, features]`, from a state of zeros.

    The gates lie along the weights' last axis in the order input, forget, cell, output.
    """
    return _recur(x @ input_weights + bias, state_weights)


@jax.custom_vjp
def _recur(drive: jax.Array, weights: jax.Array) -> jax.Array:
    return _forward(drive, weights)[0]


def _gates(total: jax.Array) -> tuple[jax.Array, ...]:
    enter, forget, cell, leave = jnp.split(total, 4, -1)
    return _sigmoid(enter), _sigmoid(forget), jnp.tanh(cell), _sigmoid(leave)


def _sigmoid(x: jax.Array) -> jax.Array:
    return 0.5 * jnp.tanh(0.5 * x) + 0.5


def _forward(drive: jax.Array, weights: jax.Array) -> tuple[jax.Array, Saved]:
    def step(state: tuple[jax.Array, jax.Array], push: jax.Array) -> tuple[tuple[jax.Array, ...], ...]:
        output, memory = state
        total = push + output @ weights
        enter, forget, cell, leave = _gates(total)
        after = forget * memory + enter * cell
        output = leave * jnp.tanh(after)
        return (output, after), (output, total, memory)

    zeros = jnp.zeros((drive.shape[1], len(weights)), drive.dtype)
    outputs, totals, memories = lax.scan(step, (zeros, zeros), drive)[1]
    return outputs, (outputs, totals, memories, weights)


def _backward(saved: Saved, grads: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Backpropagation through time. The weights' gradient is one product after the loop, not one a step."""
    outputs, totals, memories, weights = saved
    transposed = weights.T

    def step(
        carried: tuple[jax.Array, jax.Array], now: tuple[jax.Array, ...]
    ) -> tuple[tuple[jax.Array, ...], jax.Array]:
        grad, total, memory = now
        enter, forget, cell, leave = _gates(total)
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
    d_totals = lax.scan(step, (zeros, zeros), (grads, totals, memories), reverse=True)[1]
    return d_totals, jnp.einsum("tbu,tbg->ug", outputs[:-1], d_totals[1:])


_recur.defvjp(_forward, _backward)
