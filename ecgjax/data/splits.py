"""Divide examples into training, validation and test splits, intra-patient (by beat) or inter-patient."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from ecgjax.config.sections import Config, DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.labels import is_known
from ecgjax.datasets import dataset_info
from ecgjax.datasets.labelled_record import GivenSplit
from ecgjax.errors import EcgjaxError
from ecgjax.targets import UNKNOWN


@dataclass(frozen=True, eq=False)
class Split:
    """Rows of a data set, in rising order."""

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray

    @classmethod
    def of(cls, parts: np.ndarray) -> "Split":
        """Make a split from 0 (training), 1 (validation) or 2 (test) for each example.

        Any other number is in no split.
        """
        return cls(*(np.flatnonzero(parts == number) for number in range(3)))

    def parts(self, count: int) -> np.ndarray:
        """Number each of `count` examples by its split, as `of` takes them, with -1 for none."""
        parts = np.full(count, -1, np.int8)
        for number, rows in enumerate(vars(self).values()):
            parts[rows] = number
        return parts

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Split) and all(map(np.array_equal, vars(self).values(), vars(other).values()))


def split_dataset(dataset: Dataset, data: DataSettings, seed: int) -> Split:
    """Keep the splits that a data set or its `test_records` gives, and draw the others, stratified by class.

    Each data set is split on its own, so adding one changes nothing for those before it.
    """
    rng, splits = np.random.default_rng(seed), []
    for rows in dataset.rows_by_dataset().values():
        given = dataset.index["split"][rows]
        train, validation, test = (
            rows[given == name] for name in (GivenSplit.ANY, GivenSplit.VALIDATION, GivenSplit.TEST)
        )
        if not len(test):
            train, test = _draw(dataset, train, data.test_fraction, data.split, rng)
        if not len(validation):
            train, validation = _draw(dataset, train, data.validation_fraction, data.split, rng)
        splits.append(Split(train, validation, test))
    return _checked(splits, dataset, data)


def folds(dataset: Dataset, data: DataSettings, count: int, seed: int) -> list[Split]:
    """Make `count` splits whose test parts cover every example once. A given test split stays out of all of them."""
    rng, by_dataset = np.random.default_rng(seed), []
    for name, rows in dataset.rows_by_dataset().items():
        rows = rows[dataset.index["split"][rows] != GivenSplit.TEST]
        most = len(set(people_of(dataset)[rows])) if data.split == "patient" else len(rows) // 2
        if not 2 <= count <= most:
            raise EcgjaxError(f"cannot make {count} folds of the {name} data by {data.split}. Ask for 2 to {most}.")
        by_dataset.append(list(_folds_of(dataset, rows, data, count, rng)))
    return [_checked(splits, dataset, data) for splits in zip(*by_dataset, strict=True)]


def with_less_training(split: Split, dataset: Dataset, data: DataSettings, seed: int) -> Split:
    """The split with only `data.train_fraction` of each data set's training examples, or of its training patients."""
    if data.train_fraction == 1:
        return split
    rng = np.random.default_rng([seed, 3])
    by_dataset = [np.intersect1d(rows, split.train) for rows in dataset.rows_by_dataset().values()]
    kept = [_draw(dataset, rows, 1 - data.train_fraction, data.split, rng)[0] for rows in by_dataset]
    return _checked([Split(np.concatenate(kept), split.validation, split.test)], dataset, data)


def training_split(dataset: Dataset, split: Split) -> Dataset:
    """The training examples. However a segment is shifted, its window stays out of those that are held out."""
    train = dataset.select(split.train)
    if dataset.spec.windowing.unit != "segment":
        return train
    held_out = np.concatenate([split.validation, split.test])
    held_out = held_out[dataset.has_samples[held_out]]
    starts = dataset.index["anchor"][held_out]
    stops = np.minimum(starts + dataset.spec.window, dataset.bounds(held_out)[1])
    return replace(train, split_boundaries=np.union1d(starts, stops))


def protocol_of(dataset: Dataset, data: DataSettings) -> str:
    """The unit that is held out: beat, patient, or recording where the data names no patients."""
    return "recording" if data.split == "patient" and not dataset.names_patients else data.split


def example_places(records: np.ndarray | pd.Series, samples: np.ndarray | pd.Series, data: DataSettings) -> np.ndarray:
    """A text for each example that stays the same where a table is renamed."""
    names = pd.Series(np.asarray(records), dtype=str)
    if dataset_info(data).is_table and names.str.rpartition(":")[0].nunique() == 1:
        names = names.str.rpartition(":")[2]
    return (names + "@" + np.asarray(samples).astype(str)).to_numpy(str)


def _folds_of(
    dataset: Dataset, rows: np.ndarray, data: DataSettings, count: int, rng: np.random.Generator
) -> Iterator[Split]:
    # scikit-learn's grouped folds hardly change with the seed, which would make 5x2cv's repetitions all alike.
    remaining = rows
    for left in range(count, 0, -1):
        remaining, test = _draw(dataset, remaining, 1 / left, data.split, rng) if left > 1 else (rows[:0], remaining)
        yield Split(*_draw(dataset, np.setdiff1d(rows, test), data.validation_fraction, data.split, rng), test)


def strata_of(dataset: Dataset) -> np.ndarray:
    """The class of each example in the main target; of several, the rarest. Those without one form a class.

    In regression, the quartile of the first quantity stands for the class.
    """
    if dataset.targets[0].dense:
        return np.zeros(len(dataset), np.int64)
    labels = dataset.labels
    if dataset.targets[0].regression:
        first = labels[:, 0]
        quartiles = np.nanquantile(first, [0.25, 0.5, 0.75]) if np.isfinite(first).any() else np.empty(0)
        return np.where(np.isnan(first), 4, np.searchsorted(quartiles, first))
    if dataset.multilabel:
        return np.where(is_known(labels), ((labels > 0) / ((labels > 0).sum(0) + 1)).argmax(1), len(dataset.classes))
    return np.where(labels == UNKNOWN, len(dataset.classes), labels)


def _draw(
    dataset: Dataset, rows: np.ndarray, fraction: float, protocol: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The rows kept and the rows held out."""
    held = np.zeros(len(rows), bool)
    strata = strata_of(dataset)[rows]
    if fraction and len(rows) and protocol == "patient":
        held = _draw_patients(strata, people_of(dataset)[rows], fraction, rng)
    elif fraction:
        # scikit-learn refuses a class of one, and MIT-BIH has a class of two to divide three ways.
        for stratum in np.unique(strata):
            members = rng.permutation(np.flatnonzero(strata == stratum))
            held[members[: min(round(fraction * len(members)), len(members) - 1)]] = True
    return rows[~held], rows[held]


def people_of(dataset: Dataset) -> np.ndarray:
    """A number for the patient of each example. Patients who have the very same signal are one person."""
    patient, signal = (np.unique(each, return_inverse=True)[1] for each in (dataset.patients, dataset.digests))
    count = len(patient)
    links = scipy.sparse.coo_array((np.ones(count), (patient, count + signal)), shape=(2 * count, 2 * count))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1][patient][dataset.index["record"]]


def _without_copies(split: Split, dataset: Dataset) -> Split:
    """An example is not held out if a copy of it, in a record of another name, is in a split before its own."""
    if len(set(dataset.digests.tolist())) == len(dataset.digests):
        return split
    keys = pd.MultiIndex.from_arrays([dataset.digests[dataset.index["record"]], dataset.index["sample"]])
    validation = split.validation[~keys[split.validation].isin(keys[split.train])]
    return Split(split.train, validation, split.test[~keys[split.test].isin(keys[np.append(split.train, validation)])])


def _draw_patients(strata: np.ndarray, patients: np.ndarray, fraction: float, rng: np.random.Generator) -> np.ndarray:
    """Draw many random sets of patients, and keep the set that holds most nearly `fraction` of every class."""
    names, patient = np.unique(patients, return_inverse=True)
    counts = np.zeros((len(names), strata.max() + 1))
    np.add.at(counts, (patient, strata), 1)
    fractions = counts / np.maximum(counts.sum(0), 1)
    size = min(max(1, round(fraction * len(names))), len(names) - 1)
    choices = (rng.permutation(len(names))[:size] for _ in range(200))
    return np.isin(patient, min(choices, key=lambda choice: ((fractions[choice].sum(0) - fraction) ** 2).sum()))


def _checked(splits: Sequence[Split], dataset: Dataset, data: DataSettings) -> Split:
    """The splits of all data sets as one."""
    split = Split(
        *(np.sort(np.concatenate(rows)) for rows in zip(*(vars(one).values() for one in splits), strict=True))
    )
    if not (dataset_info(data).is_public and data.split == "patient"):  # official folds stay whole
        split = _without_copies(split, dataset)
    needed = {"train": True, "validation": data.validation_fraction > 0, "test": True}
    if empty := [name for name in needed if needed[name] and not len(getattr(split, name))]:
        raise EcgjaxError(
            f"a split by {data.split} of {len(dataset):,} examples from {len(set(dataset.patients)):,} patients "
            f"leaves the {empty[0]} split empty. Add records, or change data.split or its fractions."
        )
    if dataset.targets[0].classifies_examples:
        labels = dataset.labels[split.train]
        if not ((labels := labels[is_known(labels)]) != labels[:1]).any():
            raise EcgjaxError("the training examples are all of one class. Add records of another class.")
    return split


def draw_split(dataset: Dataset, config: Config, fold: tuple[int, int, int] | None) -> Split:
    """The split of a new run. `fold` is `(repetition, fold, folds)` in a cross-validation."""
    data = config.data
    seed = config.seed if data.split_seed is None else data.split_seed
    split = (
        split_dataset(dataset, data, seed) if fold is None else folds(dataset, data, fold[2], seed + fold[0])[fold[1]]
    )
    return with_less_training(split, dataset, data, config.seed)
