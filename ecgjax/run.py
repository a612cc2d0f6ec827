"""A trained run as a user holds it: its model, its preprocessing, and its outputs for raw arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import chex
import jax
import numpy as np
from numpy.typing import ArrayLike

from ecgjax.config.reading import checked_config
from ecgjax.config.sections import Config
from ecgjax.data.batches import segment_mean
from ecgjax.data.checks import amplitudes, is_other_unit
from ecgjax.data.covariates import Covariates, given_covariates
from ecgjax.data.dataset import Dataset
from ecgjax.data.raw_arrays import raw_examples
from ecgjax.datasets import dataset_info
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.paths import PathLike
from ecgjax.models import create_model
from ecgjax.models.model import Model
from ecgjax.notebook import Summarised, draw_curves, draw_scores, new_figure
from ecgjax.reading.beats.loading import detector_of
from ecgjax.runs.folder import read_metrics
from ecgjax.runs.stored import StoredRun, open_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MEASURED = 4096


@dataclass(frozen=True, eq=False, repr=False)
class Run(StoredRun, Summarised):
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

    def plot(self) -> Figure:
        """Draw the learning curves. A run that was not trained here has its test score in each class instead.

        Returns:
            A Matplotlib figure.

        Example:
            >>> [axes.get_ylabel() for axes in run.plot().axes]
            ['loss', 'accuracy']
        """
        if self.history:
            return draw_curves(new_figure(9, 2.9), self.history, self.best_epoch)
        test = read_metrics(self.path).get("test", {})
        key, rows = ("r2", test["per_quantity"]) if "per_quantity" in test else ("f1", test.get("per_class", {}))
        if not (scores := {name: row[key] for name, row in rows.items() if row[key] is not None}):
            raise EcgjaxError(f"{self.name} has no learning curves and no test scores to draw.")
        return draw_scores(scores, f"{key.upper()} on the test split")

    def _facts(self) -> dict[str, object]:
        spec, metrics = self.manifest.spec, read_metrics(self.path)
        weights = sum(np.size(array) for array in jax.tree.leaves(self.variables["params"]))
        facts: dict[str, object] = {
            "folder": self.path,
            "model": f"{self.config.model.name}, {weights:,} weights",
            "input": f"{spec.window} samples of {listing(spec.leads, 12)}" + f" at {spec.fs or 0:g} Hz" * bool(spec.fs),
            "quantities" if self.targets[0].regression else "classes": listing(self.classes, 8),
        }
        scores = {name: metrics.get("test", {}).get(name) for name in ("macro_f1", "macro_auc", "mae")}
        if known := [f"{name} {value:.3g}" for name, value in scores.items() if value is not None]:
            facts["test"] = f"{', '.join(known)} (protocol: {metrics['protocol']})"
        if self.manifest.made_by == "save_run" or "training_data_unknown" in metrics:
            facts["trained on"] = "data that ecgjax does not know"
        return facts

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the settings and the weights. The model is built again, so a plugin's must be registered."""
        stored = {name: getattr(self, name) for name in ("variables", "manifest", "history", "best_epoch")}
        return _unpickled, (self.path.absolute(), self.config.model_dump(exclude_none=True), stored)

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
        chex.assert_equal_shape_prefix([values, segment_ids], 1)
        return (
            values.reshape(segment_ids[-1] + 1, -1, values.shape[2])
            if values.ndim == 3
            else segment_mean(values, segment_ids)
        )

    def _beats_in(self, x: np.ndarray, fs: float) -> np.ndarray:
        return detector_of(self)(x, fs).samples


def _unpickled(path: Path, table: dict[str, Any], stored: dict[str, Any]) -> Run:
    config, manifest = checked_config(table, str(path), needs_model=True), stored["manifest"]
    return Run(path, config, create_model(config.model, manifest.targets, manifest.spec.covariate_channels), **stored)


def as_run(run: Run | PathLike) -> Run:
    return run if isinstance(run, Run) else load_run(run)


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
