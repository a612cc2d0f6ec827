"""A data set in an accelerator's memory, from which a compiled step cuts its own windows."""

from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.data.dataset import Dataset
from ecgjax.ops import devices

# Each device gets a whole copy, and holds it twice for a moment while it is placed.
_MEMORY_FRACTION = 0.25


@dataclass(frozen=True, eq=False)
class DeviceDataset(Dataset):
    """A pytree of what `inputs` and `labels_of` read. Its `index` has the `anchor`, `first` and `stop` of each row."""

    def raw(self, rows: Any, start: Any, length: int) -> Any:
        first, stop = self.bounds(rows)
        places = (self.index["anchor"][rows] + start)[:, None] + jnp.arange(length)
        return self.signal[places.clip(first[:, None], stop[:, None] - 1)]

    def bounds(self, rows: Any) -> tuple[Any, Any]:
        return self.index["first"][rows], self.index["stop"][rows]


_ARRAYS = ("signal", "edges", "index", "extras", "tables", "example_labels", "position_labels")
_STATIC = ("spec", "targets")
jax.tree_util.register_dataclass(
    DeviceDataset, _ARRAYS, _STATIC, [field.name for field in fields(Dataset) if field.name not in _ARRAYS + _STATIC]
)


def device_dataset(dataset: Dataset) -> DeviceDataset | None:
    """The data set in a form to be placed on the devices, or None if it has to stay on the host."""
    memory, spec = devices.accelerator_bytes(), dataset.spec
    if dataset.is_shared:  # the hosts would each have a program for the length of their own signal
        return None
    # JAX counts samples in 32 bits, and a shifted window may reach past the last one.
    if not memory or not spec.windowing.traceable(spec) or len(dataset.signal) + 2 * spec.window >= 2**31:
        return None
    first, stop = dataset.bounds(np.arange(len(dataset)))
    index: Any = {"anchor": dataset.index["anchor"], "first": first, "stop": stop}
    placed = replace(DeviceDataset(**{name: getattr(dataset, name) for name in _ARRAYS + _STATIC}), index=index)
    return placed if sum(array.nbytes for array in jax.tree.leaves(placed)) <= _MEMORY_FRACTION * memory else None
