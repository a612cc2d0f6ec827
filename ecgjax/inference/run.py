"""A trained run as a user holds it: its model, its preprocessing, and its outputs for raw arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from ecgjax.config.reading import shipped_runs
from ecgjax.data.dataset import Dataset
from ecgjax.data.raw_arrays import raw_examples
from ecgjax.datasets import dataset_info
from ecgjax.detector.loading import DEFAULT_RUN, load_detector
from ecgjax.detector.pipeline import Detector
from ecgjax.io.paths import PathLike
from ecgjax.models.scoring import Scorer, segment_mean
from ecgjax.runs.stored import StoredRun, open_run


@dataclass(frozen=True, eq=False)
class Run(StoredRun):
    """`model.apply(variables, x)` takes `[batch, time, leads]` and returns logits and named activations."""

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.model, self.variables, self.config.train.batch_size)

    def probabilities(self, x: ArrayLike, fs: float | None = None) -> np.ndarray:
        """Raw `[examples, time, leads]` in mV to `[examples, classes]`, through the run's own preprocessing.

        `fs` is the rate of `x`, if that is not the run's. A dense target gives `[examples, positions, classes]`.
        """
        return self.scorer.probabilities(self._of_raw(self.scorer.logits, x, fs), self.targets[0])

    def embeddings(self, x: ArrayLike, fs: float | None = None) -> np.ndarray:
        """As `probabilities`, but to `[examples, features]`: what the model's linear head sees."""
        return self._of_raw(self.scorer.embeddings, x, fs)

    def _of_raw(self, outputs: Callable[[Dataset], np.ndarray], x: ArrayLike, fs: float | None) -> np.ndarray:
        """An example of several segments gets their mean, or their positions one after another."""
        examples = raw_examples(x, fs, self.manifest.spec, dataset_info(self.config.data).is_table, self._beats_in)
        values, segment_ids = outputs(examples), examples.index["record"]
        return (
            values.reshape(segment_ids[-1] + 1, -1, values.shape[2])
            if values.ndim == 3
            else segment_mean(values, segment_ids)
        )

    def _beats_in(self, x: np.ndarray, fs: float) -> np.ndarray:
        return self.detector(x, fs).samples

    @cached_property
    def detector(self) -> Detector:
        """What finds beats and episodes for this run: its own two stages if it has them, or else the default run's."""
        if self.config.second_stage is None:
            return default_run().detector
        return load_detector(self)


def load_run(path: PathLike) -> Run:
    """Open a run with the weights of its best epoch. One that ships is called by its name, such as `"raw-signal"`."""
    return Run(**vars(open_run(path)))


@cache
def default_run() -> Run:
    """The run behind `predict`. It is loaded and compiled once in a process."""
    return load_run(shipped_runs()[DEFAULT_RUN])
