"""The host's side of training: which steps each call takes, and what the devices are fed for them."""

import math
from collections.abc import Generator, Iterator

import jax
import numpy as np

from ecgjax.data.batches import Batch, Batches, Draw
from ecgjax.ops import devices
from ecgjax.processes import in_threads
from ecgjax.training.device_dataset import device_dataset
from ecgjax.training.parallel import by_device, host_rows

# Several steps in one call share its overhead, which on a CPU is mostly fresh memory for the temporaries.
STEPS_PER_CALL = 8
# Where the devices hold the data, a step is fed only a few numbers for each row, and so a call may take more steps.
_STEPS_PER_CALL_WITH_DATA = 32
_WINDOWING_THREADS = 4


class Feeder:
    """Feeds whole batches, or only each `Draw` if there is a `device_data` for the devices to cut it from."""

    def __init__(self, batches: Batches) -> None:
        self.batches, self.device_data = batches, device_dataset(batches.dataset)
        most = STEPS_PER_CALL if self.device_data is None else _STEPS_PER_CALL_WITH_DATA
        # An accelerator also computes the spare places of an epoch's last call, so they are kept few.
        self.steps_per_call = math.ceil(batches.steps_per_epoch / math.ceil(batches.steps_per_epoch / most))

    def calls(self, first: int, last: int) -> Generator[tuple[range, Batch | Draw]]:
        """The steps of each call, and what it is fed. For an accelerator, other threads prepare the next calls."""
        if devices.on_cpu():  # where they would only take a core from the step
            yield from ((steps, self.feed(steps)) for steps in self._ranges(first, last))
            return
        threads = _WINDOWING_THREADS if self.device_data is None else 1
        yield from in_threads(lambda steps: (steps, self.feed(steps)), self._ranges(first, last), threads)

    def feed(self, steps: range) -> Batch | Draw:
        """Prepare one call's batches on the host, as arrays of `[devices, steps_per_call, rows, ...]`.

        Fewer steps keep that shape, and so one program. Their spare places hold zeros.
        """
        make = self.batches.batch if self.device_data is None else self.batches.draw
        mine = slice(None) if self.batches.dataset.is_shared else host_rows(self.batches.size)
        for place, step in enumerate(steps):
            parts, structure = jax.tree.flatten(make(step, mine))
            parts = [by_device(part) for part in parts]
            if place == 0:
                fed = [np.empty((len(x), self.steps_per_call, *x.shape[1:]), x.dtype) for x in parts]
            for whole, part in zip(fed, parts, strict=True):
                whole[:, place] = part  # at once, while the batch is still in the processor's cache
        for whole in fed:
            whole[:, len(steps) :] = 0
        return jax.tree.unflatten(structure, fed)

    def _ranges(self, first: int, last: int) -> Iterator[range]:
        """Divide the steps into calls, none of which crosses the end of an epoch."""
        size = self.batches.steps_per_epoch
        while first < last:
            stop = min(first + self.steps_per_call, (first // size + 1) * size)
            yield range(first, stop)
            first = stop
