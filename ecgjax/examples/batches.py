"""Training batches. They depend only on the seed and the step, so a resumed run sees what an unbroken one does."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ecgjax.examples.dataset import Dataset, Layout, position_centres
from ecgjax.examples.splits import strata_of
from ecgjax.settings import AugmentSettings

# Some rows of a data set, with their share of an epoch.
Pool = tuple[np.ndarray, float]


class Draw(NamedTuple):
    """The random choices for a batch: its examples, the shift of each window, and the `gains` and `turns`."""

    rows: np.ndarray
    shifts: np.ndarray
    gains: np.ndarray
    turns: np.ndarray | None


class Batch(NamedTuple):
    """The model is to see `x * gains`. There are `labels` for each target.

    With `turns`, each row is first to be rolled, so that it starts at that sample.
    """

    x: np.ndarray
    gains: np.ndarray
    labels: tuple[np.ndarray, ...]
    turns: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Batches:
    """`positions` is how many outputs the model gives along a window, if a target has a label for each.

    `shares` says how much of an epoch comes from some sources. `passes` is how often an epoch shows the examples.
    With `balanced` and no shares, each class has an equal part of an epoch.
    """

    dataset: Dataset
    size: int
    augment: AugmentSettings
    seed: int
    positions: int = 0
    shares: dict[str, float] = field(default_factory=dict)
    passes: float = 1.0
    balanced: bool = False

    @cached_property
    def examples_per_epoch(self) -> int:
        return round(len(self.dataset) * self.passes)

    @property
    def steps_per_epoch(self) -> int:
        return math.ceil(self.examples_per_epoch / self.size)

    def batch(self, step: int, mine: slice = slice(None)) -> Batch:
        """One host's rows of a step's batch."""
        return cut_batch(self.dataset, self.draw(step, mine), self.positions)

    def draw(self, step: int, mine: slice = slice(None)) -> Draw:
        """The random choices for one host's rows of a batch. An epoch's last batch fills up from its first.

        Every host draws random numbers for the whole batch, so results do not depend on the number of hosts.
        """
        dataset, window = self.dataset, self.dataset.layout.window
        epoch, position = divmod(step, self.steps_per_epoch)
        rows = self._order(epoch).take(np.arange(position * self.size, (position + 1) * self.size), mode="wrap")
        rng, reach = np.random.default_rng([self.seed, step, 1]), round(self.augment.shift * window / 2)
        shifts = rng.integers(-reach, reach + 1, self.size) + dataset.layout.cutting.training_shifts(dataset, rows, rng)
        turns = rng.integers(window, size=self.size)[mine] if self.augment.roll else None
        return Draw(rows[mine], shifts[mine], _random_gains(dataset.layout, self.augment, rng, self.size)[mine], turns)

    @cached_property
    def _order(self) -> Callable[[int], np.ndarray]:
        """From an epoch to its rows. Two are kept, since threads that draw ahead may be in the next epoch."""
        seed, pools, examples = self.seed, self._pools, self.examples_per_epoch

        @lru_cache(maxsize=2)
        def order(epoch: int) -> np.ndarray:
            rng = np.random.default_rng([seed, epoch, 0])
            drawn = [_shuffled(rows, round(share * examples), rng) for rows, share in pools]
            return drawn[0] if len(drawn) == 1 else rng.permutation(np.concatenate(drawn))

        return order

    @cached_property
    def _pools(self) -> list[Pool]:
        if self.balanced and not self.shares:
            return _pools_of_classes(self.dataset)
        return _pools_of_sources(self.dataset, self.shares)


def cut_batch(dataset: Dataset, draw: Draw, positions: int) -> Batch:
    """The windows and labels that were drawn. This runs on the host, or inside a step on a data set in JAX arrays."""
    window = dataset.layout.window
    samples = position_centres(window, positions)
    if draw.turns is not None:
        samples = (draw.turns[:, None] + samples) % window
    labels = tuple(dataset.labels_of(target, draw.rows, draw.shifts[:, None] + samples) for target in dataset.targets)
    return Batch(dataset.inputs(draw.rows, draw.shifts), draw.gains, labels, draw.turns)


def _random_gains(layout: Layout, augment: AugmentSettings, rng: np.random.Generator, size: int) -> np.ndarray:
    """`[size, 1, channels]`: zero for a dropped lead, and negative for a flipped example."""
    leads, gains = len(layout.leads), np.ones((size, 1, layout.channels), np.float32)
    if augment.drop_leads:
        gains[..., :leads] = rng.random((size, 1, leads)) >= augment.drop_leads
    if augment.gain or augment.flip:
        gain = rng.uniform(1 - augment.gain, 1 + augment.gain, size)
        gain[rng.random(size) < augment.flip] *= -1
        gains[..., : layout.signal_channels] *= gain[:, None, None].astype(np.float32)
    return gains


def _pools_of_classes(dataset: Dataset) -> list[Pool]:
    strata = strata_of(dataset)
    classes = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    return [(rows, 1 / len(classes)) for rows in classes]


def _pools_of_sources(dataset: Dataset, shares: dict[str, float]) -> list[Pool]:
    """One for each source that has a share, and one for all the others."""
    by_source = dataset.rows_by_source()
    pools = [(rows, shares[name]) for name, rows in by_source.items() if name in shares]
    if others := [rows for name, rows in by_source.items() if name not in shares]:
        pools.append((np.sort(np.concatenate(others)), 1 - sum(share for _, share in pools)))
    return pools


def _shuffled(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` of the rows in random order. None comes twice before each has come once."""
    return np.concatenate([rng.permutation(rows) for _ in range(max(1, math.ceil(count / len(rows))))])[:count]
