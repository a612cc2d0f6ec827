"""Run a model that labels positions along series of any length, in overlapping windows.

The windows lie on a fixed grid from the start of each series, and each position is taken from just one of them. So no
result depends on how much of the series is worked through at once.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.data.dataset import Dataset, InputSpec, new_index
from ecgjax.models.model import Model
from ecgjax.models.scoring import all_outputs, compile_in_background, exact_logits, to_probabilities
from ecgjax.ops import devices

# From windows to the `[windows, positions, classes]` probabilities of all targets, side by side.
WindowModel = Callable[[Dataset], np.ndarray]
# One batch size serves every recording, so that each network is compiled once. A larger one wastes time on short files.
_BATCH_SIZE, _WINDOWS_AT_ONCE = 8, 512


def window_model(model: Model, variables: Any, spec: InputSpec, batch_size: int = _BATCH_SIZE) -> WindowModel:
    """Compile a network, in the background, for any number of windows."""
    size, logits = batch_size * devices.batch_growth(), exact_logits(model)

    def of_positions(variables: Any, x: jax.Array) -> jax.Array:
        each = logits(variables, x)
        return jnp.concatenate([jax.nn.softmax(model.logits_of(target, each)) for target in model.targets], -1)

    outputs = compile_in_background(of_positions if model.by_position else logits, variables, spec, size)

    def probabilities(windows: Dataset) -> np.ndarray:
        values = all_outputs(outputs, windows, size)
        if model.by_position:
            return values
        # The logits of a recording's windows are averaged first.
        return np.concatenate([to_probabilities(model.logits_of(each, values), each) for each in model.targets], -1)

    return probabilities


def scan(series: Sequence[np.ndarray], spec: InputSpec, network: WindowModel, margin: float) -> list[np.ndarray]:
    """Label each `[time, channels]` as `[positions, classes]`. A window's `margin` at each end only gives context."""
    skipped = round(margin * spec.window)
    hop, edges = hop_of(spec, margin), np.cumsum([0, *map(len, series)])
    counts = np.maximum(-(-np.diff(edges) // hop), 1)
    index = new_index(np.concatenate([edges[i] + np.arange(n) * hop - skipped for i, n in enumerate(counts)]))
    index["record"] = np.repeat(np.arange(len(series)), counts)
    windows = Dataset(spec, series[0] if len(series) == 1 else np.concatenate(series), edges, index)

    middles = []
    for start in range(0, len(windows), _WINDOWS_AT_ONCE):
        p = network(windows.select(np.arange(start, min(start + _WINDOWS_AT_ONCE, len(windows)))))
        first = round(margin * p.shape[1])
        middles.append(p[:, first : p.shape[1] - first].copy())
    per_sample = middles[0].shape[1] / hop
    each = np.split(np.concatenate(middles), np.cumsum(counts)[:-1])
    return [p.reshape(-1, p.shape[2])[: int(np.ceil(len(x) * per_sample))] for p, x in zip(each, series, strict=True)]


def hop_of(spec: InputSpec, margin: float) -> int:
    """The samples from one window to the next."""
    return spec.window - 2 * round(margin * spec.window)


def samples_per_position(samples: int, outputs: np.ndarray) -> int:
    """The samples between two of the `outputs` that `scan` gave for a series of so many `samples`."""
    return max(1, round(samples / len(outputs)))
