"""A trained run as a user holds it: its model, its preprocessing, and its outputs for raw arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgjax.config.sections import Config
from ecgjax.data.batches import segment_mean
from ecgjax.data.checks import amplitudes, is_other_unit
from ecgjax.data.covariates import Covariates, given_covariates
from ecgjax.data.dataset import Dataset
from ecgjax.data.raw_arrays import raw_examples
from ecgjax.datasets import dataset_info
from ecgjax.errors import EcgjaxError
from ecgjax.io.paths import PathLike
from ecgjax.models.model import Model
from ecgjax.reading.beats.loading import detector_of
from ecgjax.runs.stored import StoredRun, open_run

_MOST_MEASURED = 4096


@dataclass(frozen=True, eq=False)
class Run(StoredRun):
    """A trained model with its preprocessing. `train` and `load_run` return one.

    Attributes:
        path: The run folder.
        config: Every setting, as in `config.train.epochs`.
        classes: The names of the first target's classes, in the order of the logits.
        model: A `flax.linen.Module` in plain JAX. `model.apply(variables, x)` takes `[batch, time, channels]`, as
            `preprocess` gives them, and returns logits and a dictionary of activations.
        variables: The weights of the best epoch.

    Example:
        >>> run = ecgjax.load_run("waves")
        >>> run.classes
        ('none', 'P', 'QRS', 'T')
    """

    path: Path
    config: Config
    model: Model
    variables: dict[str, Any]

    def preprocess(self, x: ArrayLike, fs: float | None = None, *, covariates: Covariates | None = None) -> np.ndarray:
        """Resample, window and scale raw examples as in training.

        Args:
            x: `[examples, time, leads]` in mV, with the leads in the run's order. NaN marks missing samples.
            fs: The sampling rate of `x` in Hz, if that is not the run's.
            covariates: For a run that takes them: by name, a value for each example, or one for all. None is missing.

        Returns:
            `[examples, windows, time, channels]`. `model.apply` takes the windows of one example as a batch.

        Example:
            >>> run = ecgjax.load_run("waves")
            >>> windows = run.preprocess(ecg[None], fs=250)
            >>> logits, activations = run.model.apply(run.variables, windows[0])
            >>> len(logits) == windows.shape[1]
            True
        """
        windows, _ = self._examples(x, fs, covariates).windows()
        inputs = windows.inputs(np.arange(len(windows))).astype(np.float32, copy=False)
        return inputs.reshape(windows.index["record"][-1] + 1, -1, *inputs.shape[1:])

    def probabilities(
        self, x: ArrayLike, fs: float | None = None, *, covariates: Covariates | None = None
    ) -> np.ndarray:
        """Classify raw examples, through the run's own preprocessing.

        Args:
            x: `[examples, time, leads]` in mV, with the leads in the run's order. NaN marks missing samples.
            fs: The sampling rate of `x` in Hz, if that is not the run's.
            covariates: For a run that takes them: by name, a value for each example, or one for all. None is missing.

        Returns:
            `[examples, classes]`, from the mean logits of each example's windows. A dense target gives
            `[examples, positions, classes]`, and regression `[examples, quantities]` in their own units.

        Example:
            >>> p = ecgjax.load_run("waves").probabilities(ecg[None], fs=250)
            >>> len(p), p.shape[2]
            (1, 4)
        """
        return self.scorer.probabilities(self._of_raw(self.scorer.logits, x, fs, covariates), self.targets[0])

    def embeddings(self, x: ArrayLike, fs: float | None = None, *, covariates: Covariates | None = None) -> np.ndarray:
        """Give the features that the model's linear head sees, for raw examples.

        Args:
            x: `[examples, time, leads]` in mV, with the leads in the run's order. NaN marks missing samples.
            fs: The sampling rate of `x` in Hz, if that is not the run's.
            covariates: For a run that takes them: by name, a value for each example, or one for all. None is missing.

        Returns:
            `[examples, features]`, or for a dense target `[examples, positions, features]`.

        Example:
            >>> ecgjax.load_run("waves").embeddings(ecg[None], fs=250).ndim
            3
        """
        return self._of_raw(self.scorer.embeddings, x, fs, covariates)

    def _examples(self, x: ArrayLike, fs: float | None, covariates: Covariates | None) -> Dataset:
        examples = raw_examples(x, fs, self.manifest.spec, dataset_info(self.config.data).is_table, self._beats_in)
        self._require_own_unit(examples)
        return examples.with_covariates(given_covariates(self.manifest.covariates, covariates, len(examples.edges) - 1))

    def _require_own_unit(self, examples: Dataset) -> None:
        usual = self.manifest.amplitude
        if not usual or (sizes := amplitudes(examples, _MOST_MEASURED)) is None:
            return
        for size in (sizes.max(), np.median(sizes)):  # some examples of a batch may well be nearly flat
            if is_other_unit(size, usual):
                raise EcgjaxError(
                    f"x is in another unit than {self.name} was trained on, which is mV unless its files had another: "
                    f"it has examples that are about {size / usual:,.4g} times as large. Convert it."
                )

    def _of_raw(
        self, outputs: Callable[[Dataset], np.ndarray], x: ArrayLike, fs: float | None, covariates: Covariates | None
    ) -> np.ndarray:
        """An example of several segments gets their mean, or their positions one after another."""
        examples = self._examples(x, fs, covariates)
        values, segment_ids = outputs(examples), examples.index["record"]
        return (
            values.reshape(segment_ids[-1] + 1, -1, values.shape[2])
            if values.ndim == 3
            else segment_mean(values, segment_ids)
        )

    def _beats_in(self, x: np.ndarray, fs: float) -> np.ndarray:
        return detector_of(self)(x, fs).samples


def load_run(path: PathLike) -> Run:
    """Open a trained run, with the weights of its best epoch. This runs no code from the folder.

    Args:
        path: A run folder, or the name of a run that ships: `"raw-signal"`, `"twelve-lead"`, `"unseen-patients"`
            or `"waves"`.

    Returns:
        The `Run`.

    Example:
        >>> ecgjax.load_run("raw-signal").classes
        ('none', 'N', 'S', 'V')
    """
    return Run(**vars(open_run(path)))
