"""Which examples a question looks at, and in what batches."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgjax.analysis.second_thread import stop_if_given_up
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.metrics import indicators


class PaddedBatch(NamedTuple):
    """The last batch is filled up with copies, which are not `real`."""

    x: np.ndarray
    rows: np.ndarray
    real: np.ndarray


def at_random(dataset: Dataset, count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(len(dataset))[:count]


def by_class(dataset: Dataset, count: int, seed: int) -> np.ndarray:
    """Choose the rows of up to `count` examples, from each class in turn, so that rare classes are seen."""
    order = np.random.default_rng(seed).permutation(len(dataset))
    member = indicators(dataset.labels[order], len(dataset.classes))
    turn = np.where(member, member.cumsum(0), len(dataset) + 1).min(1)
    return order[np.argsort(turn, kind="stable")[:count]]


def of_distinct_records(dataset: Dataset, count: int, seed: int) -> np.ndarray:
    """Choose rows as `by_class` does, but only one window of a record that has one label, as all say the same."""
    if "window" not in dataset.extras:
        return by_class(dataset, count, seed)
    order = at_random(dataset, len(dataset), seed)
    rows = order[np.unique(dataset.index["record"][order], return_index=True)[1]]
    return rows[by_class(dataset.select(rows), count, seed)]


def batches(dataset: Dataset, size: int) -> Iterator[PaddedBatch]:
    """Cut the examples into batches of one size, so that one compiled program serves them all."""
    for start in range(0, len(dataset), size):
        stop_if_given_up()
        places = np.arange(start, start + size)
        rows = np.minimum(places, len(dataset) - 1)
        yield PaddedBatch(dataset.inputs(rows), rows, places < len(dataset))
