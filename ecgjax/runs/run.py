"""A trained run, opened from its folder."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ecgjax.config import Config, DataSettings, load_config
from ecgjax.datasets.dataset import Dataset
from ecgjax.datasets.loading import load_dataset
from ecgjax.datasets.splits import Split, folds, split_dataset
from ecgjax.errors import EcgjaxError
from ecgjax.models import build_model, initialize
from ecgjax.models.model import Model
from ecgjax.runs.checkpoints import load_checkpoint
from ecgjax.runs.folder import CONFIG
from ecgjax.runs.manifest import Manifest, read_manifest
from ecgjax.terminal import log

PathLike = str | os.PathLike[str]
SHIPPED_RUN = Path(__file__).parents[1] / "inference" / "unseen-patients"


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
    def name(self) -> str:
        return self.path.resolve().name

    def results_folder(self, kind: str) -> Path:
        """Where later results go: into the run, unless that is inside the installed package."""
        return (Path("runs", self.name) if self.path == SHIPPED_RUN else self.path) / kind


def load_run(path: PathLike) -> Run:
    """Open a run with the weights of its best epoch. `"unseen-patients"` names the model that ships."""
    folder = SHIPPED_RUN if str(path) == SHIPPED_RUN.name and not Path(path).exists() else Path(path)
    manifest = read_manifest(folder)
    config = load_config(folder / CONFIG)
    checkpoint = load_checkpoint(folder)
    if checkpoint is None or not checkpoint.best:
        raise EcgjaxError(f"{folder} has not finished an epoch. Go on with: ecgjax train {folder / CONFIG} --resume")
    if len(checkpoint.history) < config.train.epochs:
        log.warning("%s has finished %d of its %d epochs.", folder, len(checkpoint.history), config.train.epochs)
    model = build_model(config.model, len(manifest.classes))
    expected = jax.eval_shape(partial(initialize, model, manifest.layout), jax.random.key(0))
    if jax.tree.map(np.shape, expected) != jax.tree.map(np.shape, checkpoint.best):
        raise EcgjaxError(f"the weights in {folder} do not fit the model in its {CONFIG}. Was that file edited?")
    return Run(folder, config, model, checkpoint.best, manifest, checkpoint.history, checkpoint.best_epoch)


def data_of(run: Run, path: PathLike | None) -> DataSettings:
    """A run's data settings for this machine: at `path`, or where they were, or else in the usual places."""
    data = run.config.data
    if path is None and data.path and Path(data.path).exists():
        return data
    return data.model_copy(update={"path": path and os.fspath(path)})


def split_of(dataset: Dataset, config: Config, fold: tuple[int, int, int] | None) -> Split:
    if fold is None:
        return split_dataset(dataset, config.data, config.seed)
    repetition, number, count = fold
    return folds(dataset, config.data, count, config.seed + repetition)[number]


def held_out(run: Run, path: PathLike | None) -> Dataset:
    """The test examples of a run, from the very data that it was trained on."""
    dataset = load_dataset(data_of(run, path))
    if difference := run.manifest.data_difference(dataset):
        raise EcgjaxError(f"{run.path} was trained on other data: {difference}. Name its data with --data.")
    return dataset.select(split_of(dataset, run.config, run.manifest.fold).test)
