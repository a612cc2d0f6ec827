"""Which examples a question looks at, and in what batches."""

import math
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
    """The rows of up to `count` examples, taken from each class in turn, so that rare classes are seen."""
    order = np.random.default_rng(seed).permutation(len(dataset))
    member = indicators(dataset.labels[order], len(dataset.classes))
    turn = np.where(member, member.cumsum(0), len(dataset) + 1).min(1)
    return order[np.argsort(turn, kind="stable")[:count]]


def of_distinct_records(dataset: Dataset, count: int, seed: int) -> np.ndarray:
    """As `by_class`. The windows of a record that has one label say much the same, so just one of them is taken."""
    if "window" not in dataset.extras:
        return by_class(dataset, count, seed)
    order = at_random(dataset, len(dataset), seed)
    rows = order[np.unique(dataset.index["record"][order], return_index=True)[1]]
    return rows[by_class(dataset.select(rows), count, seed)]


def batches(dataset: Dataset, most: int) -> Iterator[PaddedBatch]:
    """Batches of one size, so that one compiled program serves them all."""
    size = math.ceil(len(dataset) / math.ceil(len(dataset) / most))
    for start in range(0, len(dataset), size):
        stop_if_given_up()
        places = np.arange(start, start + size)
        rows = np.minimum(places, len(dataset) - 1)
        yield PaddedBatch(dataset.inputs(rows), rows, places < len(dataset))
