"""Faster forms of some ops for XLA's CPU back end, and the one switch that turns them on.

Each gives the values and gradients of its plain form, from the same weights. Most have a hand-written gradient, which
rules out forward-mode differentiation. So they are off unless a function is traced inside `fast_paths`.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from ecgjax.ops import devices

# JAX keeps this for each thread, and traces a jitted function anew for each of its values.
_switch = jax.make_user_context(False)


@contextmanager
def fast_paths() -> Iterator[None]:
    """Trace with the fast paths if the device is a CPU. This also serves as a decorator."""
    with _switch(devices.on_cpu()):
        yield


def fast_paths_are_on() -> bool:
    return _switch.value


def barrier(x: jax.Array) -> jax.Array:
    """Keep XLA from folding a transpose into the product beside it, which on a CPU would then run slower."""
    return jax.lax.optimization_barrier(x) if fast_paths_are_on() else x
