"""The data that goes with a run: read for training, or found and read again later."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ecgjax import migration
from ecgjax.config.checks import refuse_unused
from ecgjax.config.plugins import require_registered
from ecgjax.config.reading import run_folder
from ecgjax.config.sections import Config, DataSettings
from ecgjax.data.checks import coded_values, leaks, other_units
from ecgjax.data.dataset import Dataset, digests_of
from ecgjax.data.fitting import with_covariates
from ecgjax.data.labels import in_targets
from ecgjax.data.loading import load_dataset
from ecgjax.data.named_records import unknown_record, warn_of_idle_names
from ecgjax.data.shares import Share
from ecgjax.data.splits import Split
from ecgjax.data.tasks import check_tasks
from ecgjax.datasets import dataset_info
from ecgjax.datasets.location import find
from ecgjax.errors import EcgjaxError, listing, option
from ecgjax.evaluation.overlap import Seen
from ecgjax.io.paths import PathLike, local_path
from ecgjax.runs.folder import how_to_train_again
from ecgjax.runs.manifest import MANIFEST, Manifest, read_manifest
from ecgjax.runs.split import read_seen, read_split, seen_in
from ecgjax.runs.stored import StoredRun
from ecgjax.terminal import held_back, log


@dataclass(frozen=True, eq=False)
class OwnData:
    """All the examples that a run was given, and how it divided them."""

    dataset: Dataset
    split: Split

    @property
    def test(self) -> Dataset:
        if not len(self.split.test):
            raise EcgjaxError(
                f"no example was held out by every member of this ensemble. Name other data with {option('data')}."
            )
        return self.dataset.select(self.split.test)


def training_data(config: Config, folder: Path, share: Share | None = None) -> Dataset:
    """The data for the run in `folder`, which may have started. With a `share`, other hosts hold the rest of it."""
    require_registered(config)
    if (folder / MANIFEST).is_file() and (maker := read_manifest(folder).made_by) != "train":
        raise EcgjaxError(
            f"{folder} was made by {maker}, and has no training to go on with. Set train.start_from to it."
        )
    dataset = new_data(config, folder if (folder / MANIFEST).is_file() else None, share)
    require_same_data(folder, dataset, config.data)
    return dataset


def require_same_data(folder: Path, dataset: Dataset, data: DataSettings) -> None:
    if (folder / MANIFEST).is_file() and (difference := read_manifest(folder).data_difference(dataset, data)):
        raise EcgjaxError(
            f"{folder} was started on other data: {difference}. Name its data with {option('data')}. If this is its "
            f"data, ecgjax now reads it in another way. {how_to_train_again(folder)}"
        )


def new_data(config: Config, started: Path | None = None, share: Share | None = None) -> Dataset:
    """The data of a config, unless it would give a leak or a wrong score. A run may have `started` with it."""
    refuse_unused(config)
    dataset, start = load_dataset(config.data, share), None if started else config.train.start_from
    for fault in _faults(config, dataset, read_manifest(run_folder(start)) if start else None):
        raise EcgjaxError(f"{fault} {how_to_train_again(started)}" if started else fault)
    warn_of_idle_names(config.data, dataset)
    if not started:
        check_tasks(config.data, dataset.targets)
    return dataset


def input_faults(dataset: Dataset, data: DataSettings, used: Sequence[str], model: Manifest | None) -> Iterator[str]:
    """What would be a wrong input, for a new model or for the `model` of a run."""
    yield from dataset.doubts
    if model and dataset.rateless:  # the run's rate says nothing of these files
        yield f"no sampling rate is stated for {listing(dataset.rateless, 12)}. Give it in a column or an array fs."
    yield from other_units(dataset, data, model.amplitude if model else None)
    yield from coded_values(dataset, used)


def _faults(config: Config, dataset: Dataset, earlier: Manifest | None) -> Iterator[str]:
    if typo := unknown_record(config.data, dataset):
        yield typo
    yield from input_faults(dataset, config.data, config.used_columns, earlier)
    yield from leaks(dataset, config.data, config.used_columns)


def data_of(run: StoredRun, path: PathLike | None) -> DataSettings:
    """A run's data settings for this machine: at `path`, or where they were, or else in the usual places."""
    data = run.config.data
    if path is not None:
        data = data.model_copy(update={"path": str(local_path(path))})
    elif dataset_info(data).has_files and data.path and not Path(data.path).exists():
        data = data.model_copy(update={"path": None})
        if find(data) is None:
            raise EcgjaxError(
                f"{run.path} was trained on {run.config.data.path}, which is not there. "
                f"If it was moved, name its place with {option('data')}."
            )
    return migration.data_settings(run.path, data)


def own_data(run: StoredRun, path: PathLike | None) -> OwnData:
    """The very data that a run was trained on, from `path` or from where it was."""
    if path is not None and not dataset_info(run.config.data).has_files:
        raise EcgjaxError(
            f"{path} would be ignored, since {run.path} simulates its own data. Leave out {option('data')}."
        )
    dataset = load_dataset(data := data_of(run, path))
    if not (difference := run.manifest.data_difference(dataset, data)):
        split = read_split(run.path, run.config, dataset)
    elif matched := migration.matched_examples(run.path, dataset, data, run.targets):
        dataset, split = matched
        log.warning("The data of %s is now read in another way: %s. Its stored split is kept.", run.name, difference)
    else:
        raise EcgjaxError(f"{run.path} was trained on other data: {difference}. Name its data with {option('data')}.")
    for fault in _faults(run.config.model_copy(update={"data": data}), dataset, None):
        log.warning("The scores of %s may be wrong, so train it again: %s", run.name, fault)
    dataset = in_targets(dataset, run.targets) if run.manifest.data_classes else replace(dataset, targets=run.targets)
    return OwnData(with_covariates(dataset, run.manifest.covariates), split)


def seen_by(run: StoredRun) -> Seen:
    """What a run trained on. If that is not stored, its data is read again if it is at hand."""
    if seen := read_seen(run.path):
        return seen
    with suppress(EcgjaxError), held_back():
        own = own_data(run, None)
        return seen_in(own.dataset, own.split)
    log.warning("The data that %s was trained on is not at hand, so an overlap with it can be missed.", run.name)
    data, names = run.config.data, set(run.config.data.records)
    with suppress(EcgjaxError):
        names = names or set(dataset_info(data).record_names(Path(data.path or data.name), data))
    return Seen(signals=digests_of([]), records=digests_of(names - set(data.test_records)), patients=digests_of([]))
