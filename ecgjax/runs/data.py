"""The data that goes with a run: read for training, or found and read again later."""

from dataclasses import dataclass
from pathlib import Path

from ecgjax.config import Config, DataSettings
from ecgjax.config.unused import refuse_unused
from ecgjax.datasets.dataset import Dataset
from ecgjax.datasets.loading import load_dataset
from ecgjax.datasets.location import locate
from ecgjax.datasets.record_names import unknown_record, warn_of_idle_names
from ecgjax.datasets.splits import Split
from ecgjax.errors import EcgjaxError
from ecgjax.paths import PathLike, local_path
from ecgjax.runs.manifest import MANIFEST, Manifest, read_manifest
from ecgjax.runs.run import Run
from ecgjax.runs.split import read_split
from ecgjax.terminal import log


@dataclass(frozen=True, eq=False)
class OwnData:
    """All the examples that a run was given, and how it divided them."""

    dataset: Dataset
    split: Split

    @property
    def test(self) -> Dataset:
        return self.dataset.select(self.split.test)


def training_data(config: Config, folder: Path) -> Dataset:
    """The data for the run in `folder`. What a new run refuses, one that has started goes on with."""
    if (folder / MANIFEST).is_file():
        return _read_again(config.data, read_manifest(folder))
    refuse_unused(config)
    dataset = load_dataset(config.data)
    if typo := unknown_record(config.data, dataset):
        raise EcgjaxError(typo)
    warn_of_idle_names(config.data, dataset)
    return dataset


def data_of(run: Run, path: PathLike | None) -> DataSettings:
    """A run's data settings for this machine: at `path`, or where they were, or else in the usual places."""
    data = run.config.data
    if path is not None:
        return data.model_copy(update={"path": str(local_path(path))})
    if data.name == "simulated" or not data.path or Path(data.path).exists():
        return data
    elsewhere = data.model_copy(update={"path": None})
    try:
        locate(elsewhere)
    except EcgjaxError:
        raise EcgjaxError(
            f"{run.path} was trained on {data.path}, which is not there. If it was moved, name its place with --data."
        ) from None
    return elsewhere


def own_data(run: Run, path: PathLike | None) -> OwnData:
    """The very data that a run was trained on, from `path` or from where it was."""
    if path is not None and run.config.data.name == "simulated":
        raise EcgjaxError(f"{path} would be ignored, since {run.path} simulates its own data. Leave out --data.")
    dataset = _read_again(data_of(run, path), run.manifest)
    if difference := run.manifest.data_difference(dataset):
        raise EcgjaxError(f"{run.path} was trained on other data: {difference}. Name its data with --data.")
    return OwnData(dataset, read_split(run.path, run.manifest, run.config, dataset))


def _read_again(data: DataSettings, manifest: Manifest) -> Dataset:
    if not data.is_table and not data.leads:  # the lead that was chosen then
        data = data.model_copy(update={"leads": manifest.leads})
    dataset = load_dataset(data, as_format_1=manifest.format_version == 1)
    if not manifest.data_difference(dataset) and (typo := unknown_record(data, dataset)):
        log.warning("The run ignored a name, which may flatter its scores. %s", typo)
    return dataset
