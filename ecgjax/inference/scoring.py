"""Score every example of a data set exactly once, in batches of one shape."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import special

from ecgjax.datasets.dataset import Dataset
from ecgjax.models.model import Model
from ecgjax.runs.run import Run

Logits = Callable[[np.ndarray], Any]
_BATCHES_PER_CALL = 8


def compile_logits(model: Model, variables: Any, batch_size: int) -> Logits:
    """The model as a function of several batches at once, which then share one call's memory."""

    @jax.jit
    def logits(variables: Any, x: jax.Array) -> jax.Array:
        batches = x.reshape(-1, batch_size, *x.shape[1:])
        return jax.lax.collapse(jax.lax.map(lambda batch: model.apply(variables, batch)[0], batches), 0, 2)

    variables = jax.device_put(variables)
    return lambda x: logits(variables, x)


def all_logits(logits: Logits, dataset: Dataset, size: int) -> np.ndarray:
    """`[examples, classes]`. The last batch is filled up with copies, whose results are dropped."""
    results: list[Any] = []
    for start in range(0, len(dataset), size):
        x = dataset.inputs(np.minimum(np.arange(start, start + size), len(dataset) - 1))
        # The device works on one batch while the next is cut, but no further ahead, which would fill the memory.
        results[-1:] = map(np.asarray, results[-1:])
        results.append(logits(x))
    return np.concatenate(results)[: len(dataset)]


def to_probabilities(logits: np.ndarray, multilabel: bool) -> np.ndarray:
    return special.expit(logits) if multilabel else special.softmax(logits, -1)


class Scorer:
    """What a run's model makes of each example of a data set: probabilities of `[examples, classes]`."""

    def __init__(self, run: Run) -> None:
        self.run, self._size = run, min(run.config.train.batch_size, 256)
        self._logits = compile_logits(run.model, run.variables, self._size)

    def __call__(self, dataset: Dataset) -> np.ndarray:
        if not len(dataset):
            return np.empty((0, len(self.run.classes)), np.float32)
        batches = 1 if len(dataset) < _BATCHES_PER_CALL * self._size else _BATCHES_PER_CALL
        return to_probabilities(all_logits(self._logits, dataset, batches * self._size), self.run.manifest.multilabel)
