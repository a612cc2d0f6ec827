"""Measure a trained network beside untrained ones, with one pass of each network for all questions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from ecgjax.analysis.network import Network, Outputs
from ecgjax.analysis.sampling import PaddedBatch, batches
from ecgjax.analysis.second_thread import SecondThread
from ecgjax.data.dataset import Dataset

T = TypeVar("T")
TRAINED = 0
# So many networks get each batch together. They share what a measure computes from the input alone.
_GROUP = 5


class Measure(ABC, Generic[T]):
    """What one question asks of every network: a fold over the batches of its `rows` of the data.

    Networks are known by number: `TRAINED`, and then the untrained ones from 1.
    """

    rows: np.ndarray

    def batch_size(self, network: Network) -> int:
        return network.batch_size

    @abstractmethod
    def init(self, numbers: Sequence[int]) -> Any:
        """Make the empty state for a group of networks."""

    @abstractmethod
    def step(self, state: Any, batch: PaddedBatch, outputs: Mapping[int, Outputs]) -> Any:
        """Add the `real` examples of a batch. The batch's `rows` are places in this measure's own."""

    @abstractmethod
    def results(self, state: Any) -> list[T]:
        """Give the result for each network of the group."""


class PerExample(Measure[T]):
    """A measure that keeps a few numbers for each example, and scores a network once it has them all."""

    @abstractmethod
    def keep(self, number: int, x: np.ndarray, outputs: Outputs) -> list[np.ndarray]:
        """Reduce a batch's outputs to some arrays of `[batch, ...]`."""

    @abstractmethod
    def score(self, number: int, kept: list[np.ndarray]) -> T:
        """Score one network from those arrays, which now have all the examples in the order of `rows`."""

    def init(self, numbers: Sequence[int]) -> dict[int, list[np.ndarray]]:
        return {number: [] for number in numbers}

    def step(self, state: dict[int, list[np.ndarray]], batch: PaddedBatch, outputs: Mapping[int, Outputs]) -> Any:
        for number, own in outputs.items():
            parts = self.keep(number, batch.x, own)
            state[number] = state[number] or [np.empty((len(self.rows), *a.shape[1:]), np.float32) for a in parts]
            for whole, part in zip(state[number], parts, strict=True):
                whole[batch.rows[batch.real]] = part[batch.real]
        return state

    def results(self, state: dict[int, list[np.ndarray]]) -> list[T]:
        return [self.score(number, kept) for number, kept in state.items()]


class Comparison:
    """The `measures` of trained networks beside those of untrained ones, which are measured only once."""

    def __init__(self, data: Dataset, untrained: Sequence[Any], measures: Sequence[Measure[Any]]) -> None:
        self._data, self._untrained, self._measures = data, untrained, measures
        self._results: dict[int, tuple[Any, ...]] = {}

    def __call__(self, network: Network, other: SecondThread | None = None) -> dict[Measure[Any], list[Any]]:
        """Give each measure's results, that of the trained network first. The `other` thread takes some groups."""
        if not self._measures:
            return {}
        numbers = np.array([TRAINED]) if self._results else np.arange(1 + len(self._untrained))
        groups = [group.tolist() for group in np.array_split(numbers, -(-len(numbers) // _GROUP))]
        jobs = [(other or SecondThread(None)).start(partial(self._of_group, network, group)) for group in groups]
        for get_results in reversed(jobs):  # this thread takes over the jobs that the other has not begun
            self._results |= get_results()
        by_measure = zip(*(results for _, results in sorted(self._results.items())), strict=True)
        return dict(zip(self._measures, map(list, by_measure), strict=True))

    def _of_group(self, network: Network, numbers: list[int]) -> dict[int, tuple[Any, ...]]:
        weights = {n: network.variables if n == TRAINED else network.prepared(self._untrained[n - 1]) for n in numbers}
        states = {measure: measure.init(numbers) for measure in self._measures}
        rows = pd.unique(np.concatenate([measure.rows for measure in states]))
        places = {measure: pd.Index(measure.rows).get_indexer(pd.Index(rows)) for measure in states}
        for batch in batches(self._data.select(rows), min(measure.batch_size(network) for measure in states)):
            outputs = {number: network.outputs(variables, batch.x) for number, variables in weights.items()}
            for measure, state in states.items():
                own = places[measure][batch.rows]
                if (real := batch.real & (own >= 0)).any():
                    states[measure] = measure.step(state, PaddedBatch(batch.x, own, real), outputs)
        by_network = zip(*(measure.results(state) for measure, state in states.items()), strict=True)
        return dict(zip(numbers, by_network, strict=True))


def time_means(activations: Any, parts: int) -> np.ndarray:
    """Average `[batch, positions, filters]` over equal parts of its time axis. A part without a position is zero."""
    positions = activations.shape[1]
    member = ((np.arange(positions) + 0.5) * parts / positions).astype(int) == np.arange(parts)[:, None]
    return (member / member.sum(1, keepdims=True).clip(1)).astype(np.float32) @ np.asarray(activations)
