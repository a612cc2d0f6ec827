"""Score every example of a data set exactly once, in batches of one shape."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import jax
import numpy as np
from scipy import special

from ecgjax.data.batches import input_batches, segment_mean
from ecgjax.data.dataset import Dataset, InputSpec
from ecgjax.models.model import Model, Tap
from ecgjax.ops import devices
from ecgjax.ops.cpu import fast_paths
from ecgjax.processes import in_threads
from ecgjax.targets import Target

# From a batch of inputs to one row of outputs for each.
Outputs = Callable[[np.ndarray], Any]
BATCHES_PER_CALL = 4
# So many values stay in a processor's cache. A batch with a far larger feature map is taken in pieces that do.
_CACHED_VALUES, _MOST_VALUES_OF_A_MAP = 1_000_000, 4_000_000


def _full_precision() -> Any:
    """An accelerator would round its products, and so move a beat or change a call now and then."""
    return jax.default_matmul_precision(None if devices.on_cpu() else "highest")


def compile_outputs(model: Model, variables: Any, batch_size: int, embeddings: bool = False) -> Outputs:
    """Compile the logits, or what the head sees, for several batches at once, which share one call's memory."""

    @fast_paths()
    def of_batch(variables: Any, x: jax.Array) -> Any:
        tap = Tap()
        with _full_precision():
            logits = model.apply(variables, x, tap=tap)[0]
        return (tap.embedding if embeddings else logits), tap.activations

    @jax.jit
    def outputs(variables: Any, x: jax.Array) -> jax.Array:
        sizes = [array.size for array in jax.tree.leaves((x, jax.eval_shape(of_batch, variables, x)))]
        size = _rows_at_once(len(x), batch_size, sizes)
        if size == len(x):
            return of_batch(variables, x)[0]
        batches = x.reshape(-1, size, *x.shape[1:])
        return jax.lax.collapse(jax.lax.map(lambda batch: of_batch(variables, batch)[0], batches), 0, 2)

    variables = jax.device_put(variables)
    return lambda x: outputs(variables, x)


def _rows_at_once(rows: int, batch_size: int, sizes: Sequence[int]) -> int:
    """Choose how many of a call's `rows` pass the model together, from the `sizes` of its input and feature maps."""
    if rows < batch_size or sum(sizes) <= _CACHED_VALUES:
        return rows  # a loop would only add copies
    largest = max(sizes) // rows
    if devices.on_cpu() and batch_size * largest > _MOST_VALUES_OF_A_MAP:
        return math.gcd(batch_size, 2 ** (max(1, _CACHED_VALUES // largest).bit_length() - 1))
    return batch_size


def exact_logits(model: Model) -> Any:
    """Jit a model's logits, at full precision."""

    @fast_paths()
    def logits(variables: Any, x: jax.Array) -> Any:
        with _full_precision():
            return model.apply(variables, x)[0]

    return jax.jit(logits)


def compile_in_background(function: Any, variables: Any, spec: InputSpec, batch_size: int) -> Outputs:
    """Compile `function(variables, x)` for one batch in another thread. The first call waits for that thread."""
    variables = jax.device_put(variables)
    lowered = jax.jit(function).lower(
        variables, jax.ShapeDtypeStruct((batch_size, spec.window, spec.channels), np.float32)
    )
    compiler = ThreadPoolExecutor(1)
    compiled = compiler.submit(lowered.compile, devices.quick_compiling())
    compiler.shutdown(wait=False)
    return lambda x: compiled.result()(variables, x)


def all_outputs(outputs: Outputs, dataset: Dataset, size: int) -> np.ndarray:
    """Compute a row for each example: the mean over its windows."""
    windows, segment_ids = dataset.windows()
    batches = input_batches(windows, size)
    return outputs_by_example(
        map_calls(outputs, batches) if len(windows) > size else [*map(outputs, batches)], segment_ids
    )


def map_calls(outputs: Outputs, inputs: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Call `outputs` on each input, two at a time while the next is cut.

    Much of a small network is operations too short for XLA to divide among cores. A second call fills those gaps.
    """
    return list(in_threads(lambda x: np.asarray(outputs(x)), inputs, 2))


def outputs_by_example(batches: Sequence[Any], segment_ids: np.ndarray) -> np.ndarray:
    """Average the outputs for `input_batches` by example. `segment_ids` has the example of each window."""
    return segment_mean(np.concatenate(batches, dtype=np.float32)[: len(segment_ids)], segment_ids)


def to_probabilities(logits: np.ndarray, target: Target) -> np.ndarray:
    """Turn a target's logits into probabilities. Those of a regression are its estimates, and stay as they are."""
    if target.regression:
        return logits
    return special.expit(logits) if target.multilabel else special.softmax(logits, -1)


class Scorer:
    """A model with its weights, compiled once for any number of data sets."""

    def __init__(self, model: Model, variables: Any, batch_size: int) -> None:
        self.model, self._variables, self._size = model, variables, min(batch_size, 256) * devices.batch_growth()

    def logits(self, dataset: Dataset) -> np.ndarray:
        """Compute the logits of all targets, side by side."""
        return self._of_all(self._logits, dataset)

    def embeddings(self, dataset: Dataset) -> np.ndarray:
        return self._of_all(self._embeddings, dataset)

    def probabilities(self, logits: np.ndarray, target: Target) -> np.ndarray:
        """Turn logits into a target's `[examples, classes]`, or if dense `[examples, positions, classes]`."""
        return to_probabilities(self.model.logits_of(target, logits), target)

    def compile(self, spec: InputSpec) -> None:
        """Compile `logits` now, for data sets of any size."""
        for batches in (1, BATCHES_PER_CALL):
            self._logits(np.zeros((batches * self._size, spec.window, spec.channels), np.float32))

    @cached_property
    def _logits(self) -> Outputs:
        return compile_outputs(self.model, self._variables, self._size)

    @cached_property
    def _embeddings(self) -> Outputs:
        return compile_outputs(self.model, self._variables, self._size, embeddings=True)

    def _of_all(self, outputs: Outputs, dataset: Dataset) -> np.ndarray:
        if not len(dataset):
            x = np.zeros((self._size, dataset.spec.window, dataset.spec.channels), np.float32)
            return np.asarray(outputs(x), np.float32)[:0]
        batches = 1 if len(dataset) < BATCHES_PER_CALL * self._size else BATCHES_PER_CALL
        return all_outputs(outputs, dataset, batches * self._size)
