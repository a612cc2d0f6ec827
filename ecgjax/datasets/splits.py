"""Divide examples into training, validation and test parts, by beat or by patient."""

from dataclasses import dataclass

import numpy as np

from ecgjax.config import DataSettings
from ecgjax.datasets.dataset import Dataset, Part
from ecgjax.errors import EcgjaxError


@dataclass(frozen=True, eq=False)
class Split:
    """Rows of a data set, in rising order."""

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Split) and all(map(np.array_equal, vars(self).values(), vars(other).values()))


def split_dataset(dataset: Dataset, data: DataSettings, seed: int) -> Split:
    """Keep the parts that the source or `data.test_records` gives, and draw the others, stratified by class."""
    rng = np.random.default_rng(seed)
    rest, test = _take(dataset, np.arange(len(dataset)), Part.TEST, data.test_fraction, data.split, rng)
    train, validation = _take(dataset, rest, Part.VALIDATION, data.validation_fraction, data.split, rng)
    return _checked(Split(train, validation, test), dataset, data)


def folds(dataset: Dataset, data: DataSettings, count: int, seed: int) -> list[Split]:
    """`count` splits whose test parts cover every example once. A given test part stays out of all of them."""
    rows = remaining = np.flatnonzero(dataset.index["part"] != Part.TEST)
    most = len(set(dataset.example_patients[rows])) if data.split == "patient" else len(rows) // 2
    if not 2 <= count <= most:
        raise EcgjaxError(f"cannot make {count} folds of this data by {data.split}. Ask for 2 to {most}.")
    # scikit-learn's grouped folds hardly change with the seed, which would make 5x2cv's repetitions all alike.
    rng, splits = np.random.default_rng(seed), []
    for left in range(count, 0, -1):
        remaining, test = _draw(dataset, remaining, 1 / left, data.split, rng) if left > 1 else (rows[:0], remaining)
        train, validation = _draw(dataset, np.setdiff1d(rows, test), data.validation_fraction, data.split, rng)
        splits.append(_checked(Split(train, validation, test), dataset, data))
    return splits


def _strata(dataset: Dataset) -> np.ndarray:
    """The class of each example; of several, the rarest."""
    labels = dataset.labels
    return (labels / (labels.sum(0) + 1)).argmax(1) if dataset.multilabel else labels


def _take(
    dataset: Dataset, rows: np.ndarray, part: Part, fraction: float, protocol: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    given = dataset.index["part"][rows] == part
    return (rows[~given], rows[given]) if given.any() else _draw(dataset, rows, fraction, protocol, rng)


def _draw(
    dataset: Dataset, rows: np.ndarray, fraction: float, protocol: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The rows kept and the rows held out."""
    held = np.zeros(len(rows), bool)
    strata = _strata(dataset)[rows]
    if fraction and len(rows) and protocol == "patient":
        held = _draw_patients(strata, dataset.example_patients[rows], fraction, rng)
    elif fraction:
        # scikit-learn refuses a class of one, and MIT-BIH has a class of two to divide three ways.
        for stratum in np.unique(strata):
            members = rng.permutation(np.flatnonzero(strata == stratum))
            held[members[: min(round(fraction * len(members)), len(members) - 1)]] = True
    return rows[~held], rows[held]


def _draw_patients(strata: np.ndarray, patients: np.ndarray, fraction: float, rng: np.random.Generator) -> np.ndarray:
    """Of many random choices of patients, the one that holds most nearly `fraction` of every class."""
    names, patient = np.unique(patients, return_inverse=True)
    counts = np.zeros((len(names), strata.max() + 1))
    np.add.at(counts, (patient, strata), 1)
    shares = counts / np.maximum(counts.sum(0), 1)
    size = min(max(1, round(fraction * len(names))), len(names) - 1)
    choices = [rng.permutation(len(names))[:size] for _ in range(200)]
    return np.isin(patient, min(choices, key=lambda choice: ((shares[choice].sum(0) - fraction) ** 2).sum()))


def _checked(split: Split, dataset: Dataset, data: DataSettings) -> Split:
    needed = {"train": True, "validation": data.validation_fraction > 0, "test": True}
    if empty := [name for name in needed if needed[name] and not len(getattr(split, name))]:
        raise EcgjaxError(
            f"a split by {data.split} of {len(dataset):,} examples from {len(set(dataset.patients)):,} patients "
            f"leaves the {empty[0]} part empty. Add records, or change data.split or its fractions."
        )
    if len(np.unique(dataset.labels[split.train], axis=0)) < 2:
        raise EcgjaxError("the training examples are all of one class. Add records of another class.")
    return split
