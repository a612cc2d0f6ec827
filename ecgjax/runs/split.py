"""`split.npz`: which examples a run trained, validated and tested on.

A split is drawn from the seed and the patients. Drawn again after an edit to the patients, it would put training
examples into the test split, so it is stored.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset, digests_of
from ecgjax.data.splits import Split
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.overlap import NOTHING_SEEN, Seen
from ecgjax.io.files import reading, replacing
from ecgjax.migration import listed_split

SPLIT = "split.npz"


def seen_in(dataset: Dataset, split: Split) -> Seen:
    def of(rows: np.ndarray) -> Seen:
        records = np.unique(dataset.index["record"][rows])
        names, patients = digests_of(dataset.records[records]), digests_of(dataset.patients[records])
        return Seen(np.unique(dataset.digests[records]), np.unique(names), np.unique(patients))

    validation = of(split.validation)
    return of(split.train) | replace(validation, validated=validation.trained)


def write_split(folder: Path, dataset: Dataset, split: Split, inherited: Seen) -> None:
    """Store a run's split and what it has seen. `inherited` is what the run that gave it its first weights had seen."""
    digests = vars(seen_in(dataset, split)) | {f"inherited_{name}": array for name, array in vars(inherited).items()}
    with replacing(folder / SPLIT) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, parts=split.parts(len(dataset)), **digests)


def read_seen(folder: Path) -> Seen | None:
    """Load the digests of all data that a run's weights have seen, or give None if those are not stored."""
    return _stored(folder, "") | read_inherited(folder) if (folder / SPLIT).is_file() else None


def read_inherited(folder: Path) -> Seen:
    return _stored(folder, "inherited_") if (folder / SPLIT).is_file() else NOTHING_SEEN


def _stored(folder: Path, prefix: str) -> Seen:
    with reading(folder / SPLIT), np.load(folder / SPLIT, allow_pickle=False) as stored:
        return Seen(**{name: stored.get(prefix + name, none) for name, none in vars(NOTHING_SEEN).items()})


def read_split(folder: Path, config: Config, dataset: Dataset) -> Split:
    """The split that the run in `folder` made of `dataset`, which must be its own data."""
    if split := listed_split(folder, dataset, config):
        return split
    if not (folder / SPLIT).is_file():
        raise EcgjaxError(f"{folder} has lost its {SPLIT}. Restore it from a copy of the run.")
    with reading(folder / SPLIT), np.load(folder / SPLIT, allow_pickle=False) as stored:
        return Split.of(stored["parts"].reshape(len(dataset)))
