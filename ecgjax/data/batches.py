"""Batches. Those of training depend only on the seed and the step, so a resumed run sees what an unbroken one does."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ecgjax.config.sections import AugmentSettings, Config
from ecgjax.data.auxiliary import ELECTRODES
from ecgjax.data.dataset import Dataset, InputSpec, position_centres
from ecgjax.data.splits import strata_of
from ecgjax.datasets import each_dataset
from ecgjax.errors import EcgjaxError
from ecgjax.io.electrodes import WIRING_MATRICES, WIRINGS
from ecgjax.io.leads import TWELVE_LEADS, find_lead
from ecgjax.targets import UNKNOWN, Target

# What watches, hand-held devices and monitors record. A subset that is listed twice is drawn twice as often.
_USUAL_SUBSETS = (("I",), ("I",), ("II",), TWELVE_LEADS[:6], TWELVE_LEADS[:6], (*TWELVE_LEADS[:6], "V2"))
# Some rows of a data set, with their sampling weight.
Pool = tuple[np.ndarray, float]


class Draw(NamedTuple):
    """The random choices for a batch: its examples, the shift of each window, and the `gains` and `roll_offsets`.

    `wirings` has the number of each example's planted fault of the electrodes, which is 0 for none.
    """

    rows: np.ndarray
    shifts: np.ndarray
    gains: np.ndarray
    roll_offsets: np.ndarray | None
    wirings: np.ndarray | None = None


class Batch(NamedTuple):
    """The model is to see `x * gains`. There are `labels` for each target.

    With `roll_offsets`, each row is first to be rolled, so that it starts at that sample.
    """

    x: np.ndarray
    gains: np.ndarray
    labels: tuple[np.ndarray, ...]
    roll_offsets: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Batches:
    """`positions` is how many outputs the model gives along a window, if a target has a label for each.

    `weights` says how much of an epoch comes from some data sets. `passes` is how often an epoch shows the examples.
    With `balanced` and no weights, each class has an equal part of an epoch.
    """

    dataset: Dataset
    size: int
    augment: AugmentSettings
    seed: int
    positions: int = 0
    weights: dict[str, float] = field(default_factory=dict)
    passes: float = 1.0
    balanced: bool = False

    @cached_property
    def examples_per_epoch(self) -> int:
        return round(len(self.dataset) * self.passes)

    @property
    def steps_per_epoch(self) -> int:
        return math.ceil(self.examples_per_epoch / self.size)

    def batch(self, step: int, mine: slice = slice(None)) -> Batch:
        """Cut one host's rows of a step's batch."""
        return gather_batch(self.dataset, self.draw(step, mine), self.positions)

    def draw(self, step: int, mine: slice = slice(None)) -> Draw:
        """Draw the random choices for one host's rows of a batch. An epoch's last batch fills up from its first.

        Every host draws random numbers for the whole batch, so results do not depend on the number of hosts.
        """
        dataset, window = self.dataset, self.dataset.spec.window
        epoch, position = divmod(step, self.steps_per_epoch)
        rows = self._order(epoch).take(np.arange(position * self.size, (position + 1) * self.size), mode="wrap")
        rng, reach = np.random.default_rng([self.seed, step, 1]), round(self.augment.shift * window / 2)
        shifts = rng.integers(-reach, reach + 1, self.size) + dataset.spec.windowing.training_shifts(dataset, rows, rng)
        roll_offsets = rng.integers(window, size=self.size)[mine] if self.augment.roll else None
        gains = _random_gains(dataset.spec, self.augment, rng, self.size)
        wirings = _random_wirings(self.augment.electrodes, rng, self.size)[mine] if self.augment.electrodes else None
        return Draw(rows[mine], shifts[mine], gains[mine], roll_offsets, wirings)

    @cached_property
    def _order(self) -> Callable[[int], np.ndarray]:
        """A function that gives an epoch's rows in order.

        Two epochs are cached, since threads that draw ahead may be in the next.
        """
        seed, pools, examples = self.seed, self._pools, self.examples_per_epoch

        @lru_cache(maxsize=2)
        def order(epoch: int) -> np.ndarray:
            rng = np.random.default_rng([seed, epoch, 0])
            drawn = [_shuffled(rows, round(weight * examples), rng) for rows, weight in pools]
            return drawn[0] if len(drawn) == 1 else rng.permutation(np.concatenate(drawn))

        return order

    @cached_property
    def _pools(self) -> list[Pool]:
        if self.balanced and not self.weights:
            return _pools_of_classes(self.dataset)
        return _pools_of_datasets(self.dataset, self.weights)


def training_batches(config: Config, train: Dataset, positions: int, host: int = 0, hosts: int = 1) -> Batches:
    """Set up the training batches.

    Where the `hosts` share the data set, these are one host's part of each batch, drawn from what it holds.
    """
    size, seed, passes = config.train.batch_size, config.seed, 1 / config.data.train_fraction
    if train.is_shared:
        examples, train = math.ceil(passes * len(train) / hosts), train.held()
        if not len(train):
            raise EcgjaxError(f"host {host} has no training example among its share of the files. Use fewer hosts.")
        size, seed, passes = size // hosts, seed + (host << 32), examples / len(train)
    return Batches(
        train,
        size,
        config.augment,
        seed,
        positions=positions,
        weights={name: data.share for name, data in each_dataset(config.data).items() if data.share},
        passes=passes,
        balanced=config.train.sampling == "balanced",
    )


def gather_batch(dataset: Dataset, draw: Draw, positions: int) -> Batch:
    """The windows and labels that were drawn. This runs on the host, or inside a step on a data set in JAX arrays."""
    window = dataset.spec.window
    samples = position_centres(window, positions)
    if draw.roll_offsets is not None:
        samples = (draw.roll_offsets[:, None] + samples) % window
    labels = tuple(dataset.labels_of(target, draw.rows, draw.shifts[:, None] + samples) for target in dataset.targets)
    batch = Batch(dataset.inputs(draw.rows, draw.shifts), draw.gains, labels, draw.roll_offsets)
    return batch if draw.wirings is None else _miswired(batch, dataset.targets, draw.wirings)


def _miswired(batch: Batch, targets: tuple[Target, ...], wirings: np.ndarray) -> Batch:
    """Plant faults of the electrodes. An example with a fault teaches only that fault: its other labels are masked."""
    xp, leads = batch.x.__array_namespace__(), len(TWELVE_LEADS)
    is_faulty = wirings > 0
    planted = batch.x[..., :leads] @ xp.asarray(WIRING_MATRICES)[wirings]
    x = xp.where(is_faulty[:, None, None], xp.concatenate([planted, batch.x[..., leads:]], -1), batch.x)
    labels = tuple(
        wirings
        if target == ELECTRODES
        else xp.where(is_faulty, np.nan if target.regression else 0 if target.dense else UNKNOWN, own.T).T
        for target, own in zip(targets, batch.labels, strict=True)
    )
    return batch._replace(x=x, labels=labels)


def _random_wirings(fraction: float, rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.integers(1, len(WIRINGS), size, np.int32) * (rng.random(size) < fraction)


def _random_gains(spec: InputSpec, augment: AugmentSettings, rng: np.random.Generator, size: int) -> np.ndarray:
    """Draw gains of `[size, 1, channels]`: zero for a dropped lead, and negative for a flipped example."""
    leads, gains = len(spec.leads), np.ones((size, 1, spec.channels), np.float32)
    if augment.drop_leads:
        gains[..., :leads] = rng.random((size, 1, leads)) >= augment.drop_leads
    if augment.lead_subsets:
        some = rng.random(size) < augment.lead_subsets
        gains[some, 0, :leads] = _lead_subsets(spec.leads, rng, size)[some]
    if augment.gain or augment.flip:
        gain = rng.uniform(1 - augment.gain, 1 + augment.gain, size)
        gain[rng.random(size) < augment.flip] *= -1
        gains[..., : spec.signal_channels] *= gain[:, None, None].astype(np.float32)
    return gains


def _lead_subsets(leads: tuple[str, ...], rng: np.random.Generator, size: int) -> np.ndarray:
    """`[size, leads]`: which leads each example keeps. It is one of `_USUAL_SUBSETS`, one lead, or any subset."""
    columns = [[find_lead(leads, name) for name in names] for names in _USUAL_SUBSETS]
    usual = [[i in some for i in range(len(leads))] for some in columns if None not in some]
    single = np.eye(len(leads), dtype=bool)[rng.integers(len(leads), size=size)]
    several = single | (rng.random((size, len(leads))) < rng.random((size, 1)))
    choices = np.stack(np.broadcast_arrays(single, several, *usual))
    return choices[rng.integers(len(choices), size=size), np.arange(size)]


def _pools_of_classes(dataset: Dataset) -> list[Pool]:
    strata = strata_of(dataset)
    classes = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    return [(rows, 1 / len(classes)) for rows in classes]


def _pools_of_datasets(dataset: Dataset, weights: dict[str, float]) -> list[Pool]:
    """Make a pool of examples for each data set that has a sampling weight, and one pool for all the others."""
    by_dataset = dataset.rows_by_dataset()
    pools = [(rows, weights[name]) for name, rows in by_dataset.items() if name in weights]
    if others := [rows for name, rows in by_dataset.items() if name not in weights]:
        pools.append((np.sort(np.concatenate(others)), 1 - sum(weight for _, weight in pools)))
    return pools


def _shuffled(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `count` of the rows in random order, none twice before each has come once."""
    return np.concatenate([rng.permutation(rows) for _ in range(max(1, math.ceil(count / len(rows))))])[:count]


def input_batches(windows: Dataset, size: int) -> Iterator[np.ndarray]:
    """The model's inputs in batches of one size. The last is filled up with copies."""
    for start in range(0, len(windows), size):
        x = windows.inputs(np.arange(start, min(start + size, len(windows))))
        yield x if len(x) == size else x.take(np.arange(size), 0, mode="clip")


def segment_mean(values: np.ndarray, segment_ids: np.ndarray) -> np.ndarray:
    """The mean of the rows of each segment. `segment_ids` rises from 0, and leaves no number out."""
    counts = np.bincount(segment_ids)
    if len(counts) == len(values):
        return values
    sums = np.add.reduceat(values, np.cumsum(counts) - counts)
    return (sums.T / counts).T.astype(values.dtype)
