"""Score an epoch's weights on the validation examples."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import jax
import numpy as np

from ecgjax.data.batches import input_batches
from ecgjax.data.dataset import Dataset, position_centres
from ecgjax.evaluation.targets import known_labels, summary_of
from ecgjax.models.scoring import outputs_by_example, to_probabilities
from ecgjax.ops import devices
from ecgjax.training import hosts
from ecgjax.training.parallel import Parallel, by_device, host_rows, to_devices, unreplicate
from ecgjax.training.steps import Learner

# The validation inputs stay on an accelerator if they take no more of its memory than this.
_MEMORY_FRACTION = 0.125
Scores = dict[str, float]


class Validation:
    """`positions` is how many outputs the model gives along a window, if a target has a label for each."""

    def __init__(self, learner: Learner, parallel: Parallel, data: Dataset, positions: int) -> None:
        self._model, self._loss, self._logits = learner.model, jax.jit(learner.loss), parallel.logits
        self._data, self._positions = data, positions
        self._windows, self._segment_ids = data.windows()
        size = learner.settings.batch_size
        self._size = size * max(1, min(devices.batch_growth(), math.ceil(len(self._windows) / size)))

    def start(self, variables: Any) -> Callable[[], Scores]:
        """Give the devices their work on replicated `variables`, and return a function that finishes it on the host.

        Only that function may be called from another thread, since all hosts must start their programs in one order.
        """
        if not len(self._data):
            return dict
        with hosts.deadline("validation"):
            placed = [self._logits(variables, x) for x in self._placed_inputs]
        fetched = [] if placed else [self._fetched_logits(variables, x) for x in self._inputs()]

        def finish() -> Scores:
            with hosts.deadline("validation"):
                logits = fetched or unreplicate(placed)
            return self._scores(outputs_by_example(logits, self._segment_ids))

        return finish

    @cached_property
    def _placed_inputs(self) -> list[jax.Array]:
        """All batches on the devices, or none if they do not fit."""
        spec = self._data.spec
        each_device = 4 * len(self._windows) * spec.window * spec.channels / jax.device_count()
        fits = each_device <= _MEMORY_FRACTION * devices.accelerator_bytes()
        return list(map(to_devices, self._inputs())) if fits else []

    def _inputs(self) -> Iterator[np.ndarray]:
        return (by_device(x[host_rows(self._size)]) for x in input_batches(self._windows, self._size))

    def _fetched_logits(self, variables: Any, x: np.ndarray) -> np.ndarray:
        with hosts.deadline("validation"):
            return unreplicate(self._logits(variables, x))

    def _scores(self, logits: np.ndarray) -> Scores:
        data = self._data
        centres = position_centres(data.spec.window, self._positions)
        labels = tuple(data.labels_of(target, np.arange(len(data)), centres) for target in data.targets)
        scores = {"loss": float(self._loss(logits, labels))}
        for target, truth in zip(data.targets, labels, strict=True):
            known = known_labels(target, truth, to_probabilities(self._model.logits_of(target, logits), target))
            ending = "" if target == data.targets[0] else f"_{target.name}"
            if len(known.labels) and not target.auxiliary:
                headline = summary_of(target, known.labels, known.probabilities)
                scores |= {name + ending: value for name, value in headline.items()}
        return {f"validation_{name}": value for name, value in scores.items()}
