"""A trained run, opened from its folder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgjax.config import Config, stored_config
from ecgjax.config.model_settings import settings_class
from ecgjax.config.reading import shipped_runs
from ecgjax.detection.findings import Reader
from ecgjax.detection.waves import WaveFinder
from ecgjax.errors import EcgjaxError
from ecgjax.examples.dataset import Dataset
from ecgjax.models import build_model
from ecgjax.models.model import Model
from ecgjax.paths import PathLike, local_path
from ecgjax.runs.checkpoints import load_checkpoint
from ecgjax.runs.folder import CONFIG
from ecgjax.runs.manifest import Manifest, read_manifest
from ecgjax.runs.raw_arrays import raw_examples
from ecgjax.runs.scoring import Scorer, mean_by_owner
from ecgjax.runs.second_stage import load_reader, network
from ecgjax.runs.weights import require_fit, weights_digest
from ecgjax.sources import source_of, target_names
from ecgjax.sources.label_sets import Target
from ecgjax.terminal import log

DEFAULT_RUN = "raw-signal"


@dataclass(frozen=True, eq=False)
class Run:
    """`model.apply(variables, x)` takes `[batch, time, leads]` and returns logits and named maps."""

    path: Path
    config: Config
    model: Model
    variables: dict[str, Any]
    manifest: Manifest
    history: list[dict[str, float]]
    best_epoch: int

    @property
    def classes(self) -> tuple[str, ...]:
        return self.manifest.classes

    @property
    def targets(self) -> tuple[Target, ...]:
        return self.model.targets

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.model, self.variables, self.config.train.batch_size)

    def probabilities(self, x: ArrayLike, fs: float | None = None) -> np.ndarray:
        """Raw `[examples, time, leads]` in mV to `[examples, classes]`, through the run's own preprocessing.

        `fs` is the rate of `x`, if that is not the run's. A target of positions gives `[examples, positions, classes]`.
        """
        return self.scorer.probabilities(self._of_raw(self.scorer.logits, x, fs), self.targets[0])

    def embeddings(self, x: ArrayLike, fs: float | None = None) -> np.ndarray:
        """As `probabilities`, but to `[examples, features]`: what the model's linear head sees."""
        return self._of_raw(self.scorer.embeddings, x, fs)

    def _of_raw(self, outputs: Callable[[Dataset], np.ndarray], x: ArrayLike, fs: float | None) -> np.ndarray:
        """An example of several segments gets their mean, or their positions one after another."""
        examples = raw_examples(x, fs, self.manifest.layout, source_of(self.config.data).is_table, self._beats_in)
        values, owners = outputs(examples), examples.index["record"]
        return (
            values.reshape(owners[-1] + 1, -1, values.shape[2]) if values.ndim == 3 else mean_by_owner(values, owners)
        )

    def _beats_in(self, x: np.ndarray, fs: float) -> np.ndarray:
        return self.reader(x, fs).samples

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @cached_property
    def weights_digest(self) -> str:
        """Tells this run's model from any other, wherever the run lies."""
        return weights_digest(self.variables)

    @cached_property
    def reader(self) -> Reader:
        """What finds beats and episodes for this run: its own two stages if it has them, or else the default run's."""
        if self.config.second_stage is None:
            return default_run().reader
        return load_reader(self.path, self.config, self.manifest.layout, self.model, self.variables)

    def results_folder(self, kind: str, out: PathLike | None) -> Path:
        """Where later results go: to `out`, or else into the run, unless that is inside the installed package."""
        if out is not None:
            return local_path(out)
        return (Path("runs", self.name) if self.path in shipped_runs().values() else self.path) / kind


def run_folder(path: PathLike) -> Path:
    folder = local_path(path)
    return folder if folder.exists() else shipped_runs().get(str(path).lower(), folder)


def stored_targets(manifest: Manifest, config: Config) -> tuple[Target, ...]:
    only = Target(target_names(config.data)[0], manifest.classes, "several" if manifest.multilabel else "one")
    return manifest.targets or (only,)


def load_run(path: PathLike) -> Run:
    """Open a run with the weights of its best epoch. One that ships is called by its name, such as `"raw-signal"`."""
    folder = run_folder(path)
    manifest, config = read_manifest(folder), stored_config(folder / CONFIG)
    if settings_class(config.model.name) is None:
        raise EcgjaxError(
            f"{folder} needs the model {config.model.name}, which does not ship with ecgjax, and a run never brings "
            "code. Name the file that registers it with --plugin FILE, or in Python import that file first."
        )
    checkpoint = load_checkpoint(folder)
    if checkpoint is None or not checkpoint.best:
        raise EcgjaxError(f"{folder} has not finished an epoch. Go on with: ecgjax train {folder / CONFIG} --resume")
    if len(checkpoint.history) < config.train.epochs:
        log.warning("%s has finished %d of its %d epochs.", folder, len(checkpoint.history), config.train.epochs)
    model = build_model(config.model, stored_targets(manifest, config))
    require_fit(checkpoint.best, model, manifest.layout, folder)
    return Run(folder, config, model, checkpoint.best, manifest, checkpoint.history, checkpoint.best_epoch)


@cache
def default_run() -> Run:
    """The run behind `predict`. It is loaded and compiled once in a process."""
    return load_run(shipped_runs()[DEFAULT_RUN])


@cache
def wave_finder() -> WaveFinder:
    """The shipped run `waves`. It is loaded and compiled once in a process."""
    run = load_run(shipped_runs()["waves"])
    return WaveFinder(run.manifest.layout, network(run.model, run.variables, run.manifest.layout))
