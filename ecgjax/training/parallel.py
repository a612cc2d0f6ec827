"""Data parallelism with `jax.pmap`: the only path, on one device as on many hosts."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.examples.batches import Batch, Batches
from ecgjax.models.model import DEVICES
from ecgjax.training import hosts
from ecgjax.training.steps import Learner, TrainState

# Several steps in one call share its overhead, which on a CPU is mostly fresh memory for the temporaries.
STEPS_PER_CALL = 8
# From arrays of `[devices, ...]` to a part on each device.
to_devices = jax.pmap(lambda tree: tree, DEVICES)


def check_batch_size(size: int) -> None:
    devices = jax.device_count()
    if size % devices:
        raise EcgjaxError(
            f"train.batch_size is {size}, which {devices} devices do not divide. Use {size + -size % devices}."
        )


def replicate(tree: Any) -> Any:
    """A copy of every array on each of this host's devices.

    They have the type of a step's results. Given NumPy's arrays first, the step would be compiled twice.
    """
    return to_devices(_for_each_device(tree))


def unreplicate(tree: Any) -> Any:
    """The first device's copy, in NumPy arrays of their own."""
    return jax.tree.map(lambda x: np.array(x)[0, ...], tree)


class Parallel:
    """A learner's step and its model, compiled for all devices. States are replicated."""

    def __init__(self, learner: Learner) -> None:
        def advance(
            state: TrainState, batches: Any, count: jax.Array, stop: jax.Array
        ) -> tuple[TrainState, jax.Array, jax.Array]:
            def step(i: jax.Array, state: TrainState) -> TrainState:
                x, gains, labels, turns = jax.tree.map(lambda array: array[i], batches)
                return learner.step(state, learner.augmented(state.step, x, gains, turns), labels)

            state = jax.lax.fori_loop(0, count, step, state)
            return state, state.totals[0], jax.lax.pmax(stop, DEVICES)

        def logits(variables: Any, x: jax.Array) -> jax.Array:
            return jax.lax.all_gather(learner.model.apply(variables, x)[0], DEVICES, tiled=True)

        self.compiled_advance = jax.pmap(advance, DEVICES, donate_argnums=0)
        self._logits = jax.pmap(logits, DEVICES)

    def advance(
        self, state: TrainState, batches: Batches, steps: range, stop: int
    ) -> tuple[TrainState, jax.Array, jax.Array]:
        """Start up to `STEPS_PER_CALL` steps, without waiting for them.

        Returns the state, the epoch's summed loss, and the largest `stop` of any host, so that all stop together.
        """
        count_and_stop = _for_each_device((np.int32(len(steps)), np.int32(stop)))
        return self.compiled_advance(state, feed(batches, steps), *count_and_stop)

    def logits_of(self, variables: Any) -> Callable[[np.ndarray], np.ndarray]:
        """The model as a function that gives every host the logits of a whole batch."""
        placed = replicate(variables)

        def logits(x: np.ndarray) -> np.ndarray:
            with hosts.deadline("validation"):
                return unreplicate(self._logits(placed, _by_device(x[_share(len(x))])))

        return logits


def feed(batches: Batches, steps: range) -> Batch:
    """All the host's work for one call: its batches, as arrays of `[devices, STEPS_PER_CALL, rows, ...]`.

    Fewer steps keep that shape, and so one program. Their spare places are neither filled nor read.
    """
    for place, step in enumerate(steps):
        batch = jax.tree.map(_by_device, batches.draw(step, _share(batches.size)))
        if place == 0:
            fed = jax.tree.map(lambda x: np.empty((len(x), STEPS_PER_CALL, *x.shape[1:]), x.dtype), batch)
        for whole, part in zip(jax.tree.leaves(fed), jax.tree.leaves(batch), strict=True):
            whole[:, place] = part  # at once, while the batch is still in the processor's cache
    return fed


def _share(size: int) -> slice:
    """The rows of a batch that this host feeds."""
    rows = size // jax.process_count()
    return slice(jax.process_index() * rows, (jax.process_index() + 1) * rows)


def _for_each_device(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.broadcast_to(x, (jax.local_device_count(), *np.shape(x))), tree)


def _by_device(x: np.ndarray) -> np.ndarray:
    return x.reshape(jax.local_device_count(), -1, *x.shape[1:])
