"""`split.npz`: which examples a run trained, validated and tested on.

A split is drawn from the seed and the patients. Drawn again after an edit to the patients, it would put training
examples into the test part, so it is stored.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecgjax.config import Config
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.overlap import NOTHING_SEEN, Seen
from ecgjax.examples.dataset import Dataset, digests_of
from ecgjax.examples.splits import Split, folds, split_dataset, with_less_training
from ecgjax.files import replacing
from ecgjax.recordings.recording import reading
from ecgjax.runs.manifest import Manifest
from ecgjax.sources import source_of

SPLIT, PREDICTIONS = "split.npz", "predictions.csv"
_PARTS = ("train", "validation", "test")


def draw_split(dataset: Dataset, config: Config, fold: tuple[int, int, int] | None) -> Split:
    """The split of a new run. `fold` is `(repetition, fold, folds)` in a cross-validation."""
    data = config.data
    seed = config.seed if data.split_seed is None else data.split_seed
    split = (
        split_dataset(dataset, data, seed) if fold is None else folds(dataset, data, fold[2], seed + fold[0])[fold[1]]
    )
    return with_less_training(split, dataset, data, config.seed)


def seen_in(dataset: Dataset, split: Split) -> Seen:

    def of(rows: np.ndarray) -> Seen:
        records = np.unique(dataset.index["record"][rows])
        names, patients = digests_of(dataset.records[records]), digests_of(dataset.patients[records])
        return Seen(np.unique(dataset.digests[records]), np.unique(names), np.unique(patients))

    validation = of(split.validation)
    return of(split.train) | replace(validation, validated=validation.trained)


def write_split(folder: Path, dataset: Dataset, split: Split, inherited: Seen) -> None:
    """`inherited` is what the run that gave this one its first weights had seen."""
    parts = np.full(len(dataset), -1, np.int8)
    for number, name in enumerate(_PARTS):
        parts[getattr(split, name)] = number
    digests = vars(seen_in(dataset, split)) | {f"inherited_{name}": array for name, array in vars(inherited).items()}
    with replacing(folder / SPLIT) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, parts=parts, **digests)


def read_seen(folder: Path) -> Seen | None:
    """All that a run's weights have seen. None for a run of format 1."""
    return _stored(folder, "") | read_inherited(folder) if (folder / SPLIT).is_file() else None


def read_inherited(folder: Path) -> Seen:
    return _stored(folder, "inherited_") if (folder / SPLIT).is_file() else NOTHING_SEEN


def _stored(folder: Path, prefix: str) -> Seen:
    with reading(folder / SPLIT), np.load(folder / SPLIT, allow_pickle=False) as stored:
        return Seen(**{name: stored.get(prefix + name, none) for name, none in vars(NOTHING_SEEN).items()})


def read_split(folder: Path, manifest: Manifest, config: Config, dataset: Dataset) -> Split:
    """The split that the run in `folder` made of `dataset`, which must be its own data."""
    if manifest.format_version == 1:
        return _split_of_format_1(folder, dataset, config, manifest.fold)
    if not (folder / SPLIT).is_file():
        raise EcgjaxError(f"{folder} has lost its {SPLIT}. Restore it from a copy of the run.")
    with reading(folder / SPLIT), np.load(folder / SPLIT, allow_pickle=False) as stored:
        parts = stored["parts"].reshape(len(dataset))
    return Split(*(np.flatnonzero(parts == number) for number in range(len(_PARTS))))


def _split_of_format_1(folder: Path, dataset: Dataset, config: Config, fold: tuple[int, int, int] | None) -> Split:
    """These runs stored no split, but a finished one lists its test examples among its results."""
    if not (folder / PREDICTIONS).is_file():
        return draw_split(dataset, config, fold)
    with reading(folder / PREDICTIONS):
        listed = pd.read_csv(folder / PREDICTIONS, usecols=["record", "sample"], dtype=str, keep_default_na=False)
    places = example_places(dataset.example_records, dataset.index["sample"], config)
    tested = np.isin(places, example_places(listed["record"], listed["sample"], config))
    if tested.sum() < max(len(listed), 1):  # a spreadsheet has rewritten the file
        return draw_split(dataset, config, fold)
    try:
        drawn = draw_split(dataset, config, fold)
        if tested[drawn.test].all() and set(places[tested]) == set(places[drawn.test]):
            return drawn
    except EcgjaxError:  # the patients, as edited since, give no split
        pass
    return Split(np.flatnonzero(~tested), np.empty(0, np.int64), np.flatnonzero(tested))


def example_places(records: np.ndarray | pd.Series, samples: np.ndarray | pd.Series, config: Config) -> np.ndarray:
    """A text for each example that stays the same where a table is renamed, or a CSV file guards a name."""
    names = pd.Series(np.asarray(records), dtype=str).str.lstrip("'")
    if source_of(config.data).is_table and names.str.rpartition(":")[0].nunique() == 1:
        names = names.str.rpartition(":")[2]
    return (names + "@" + np.asarray(samples).astype(str)).to_numpy(str)
