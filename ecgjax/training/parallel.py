"""Data parallelism with `jax.pmap`: the only path, on one device as on many hosts."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.data.batches import Batch, Draw, gather_batch
from ecgjax.data.dataset import Dataset
from ecgjax.errors import EcgjaxError
from ecgjax.ops import devices
from ecgjax.ops.cpu import fast_paths
from ecgjax.ops.normalization import DEVICES
from ecgjax.training.steps import Learner, TrainState

# From arrays of `[devices, ...]` to a copy of each part on its device.
to_devices = jax.pmap(partial(jax.tree.map, jnp.copy), DEVICES)


def check_batch_size(size: int) -> None:
    count = jax.device_count()
    if size % count:
        raise EcgjaxError(
            f"train.batch_size is {size}, which {count} devices do not divide. Use {size + -size % count}."
        )


def replicate(tree: Any) -> Any:
    """Copy every array to each of this host's devices.

    They have the type of a step's results. Given NumPy's arrays first, the step would be compiled twice.
    """
    return tree if tree is None else to_devices(_for_each_device(tree))


def unreplicate(tree: Any) -> Any:
    """Fetch the first device's copy, as NumPy arrays of their own. The other devices' copies are not fetched."""
    first = jax.device_get(jax.tree.map(lambda x: x.addressable_data(0), tree))
    return jax.tree.map(lambda x: np.array(x[0]), first)


def host_rows(size: int) -> slice:
    """The rows of a batch that this host feeds."""
    rows = size // jax.process_count()
    return slice(jax.process_index() * rows, (jax.process_index() + 1) * rows)


def by_device(x: np.ndarray) -> np.ndarray:
    """Reshape this host's `[rows, ...]` to `[devices, rows, ...]`."""
    return x.reshape(jax.local_device_count(), -1, *x.shape[1:])


class Parallel:
    """A learner's steps and its model, compiled for all devices. States, variables and data sets are replicated.

    `positions` is how many outputs the model gives along a window, if a target has a label for each.
    """

    def __init__(self, learner: Learner, positions: int = 0) -> None:
        @fast_paths()
        def steps(
            state: TrainState, data: Dataset | None, fed: Any, count: jax.Array, stop: jax.Array
        ) -> tuple[TrainState, jax.Array, jax.Array]:
            def step(i: jax.Array, state: TrainState) -> TrainState:
                own = jax.tree.map(lambda array: array[i], fed)
                batch: Any = own if data is None else gather_batch(data, own, positions)
                return learner.step(state, learner.augmentation(state.step, batch), batch.labels)

            def step_unless_spare(i: jax.Array, state: TrainState) -> TrainState:
                return jax.tree.map(partial(jnp.where, i < count), step(i, state), state)

            if devices.on_cpu():
                state = jax.lax.fori_loop(0, count, step, state)
            else:  # a GPU asks the host after each turn of a loop, unless the number of turns is fixed
                state = jax.lax.fori_loop(0, len(fed.gains), step_unless_spare, state)
            return state, state.totals[0], jax.lax.pmax(stop, DEVICES)

        @fast_paths()
        def logits(variables: Any, x: jax.Array) -> jax.Array:
            return jax.lax.all_gather(learner.model.apply(variables, x)[0], DEVICES, tiled=True)

        self.steps = jax.pmap(steps, DEVICES, donate_argnums=0)
        # Every device gets the logits of the whole batch.
        self.logits = jax.pmap(logits, DEVICES)

    def advance(
        self, state: TrainState, data: Dataset | None, fed: Batch | Draw, count: int, stop: int
    ) -> tuple[TrainState, jax.Array, jax.Array]:
        """Start the first `count` of the steps that are `fed`, without waiting for them. This uses up `state`.

        Returns the state, the epoch's summed loss, and the largest `stop` of any host, so that all stop together.
        """
        return self.steps(state, data, fed, *_for_each_device((np.int32(count), np.int32(stop))))


def _for_each_device(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.broadcast_to(x, (jax.local_device_count(), *np.shape(x))), tree)
