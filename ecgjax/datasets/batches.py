"""Training batches. The seed and the step decide each one, so a resumed run sees what an unbroken one does."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ecgjax.config import AugmentSettings
from ecgjax.datasets.dataset import Dataset


@dataclass(frozen=True, eq=False)
class Batches:
    dataset: Dataset
    size: int
    augment: AugmentSettings
    seed: int

    @property
    def steps_per_epoch(self) -> int:
        return math.ceil(len(self.dataset) / self.size)

    def draw(self, step: int, share: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Inputs and labels of one host's `share` of a batch. An epoch's last batch fills up from its first."""
        epoch, position = divmod(step, self.steps_per_epoch)
        order = _order(self.seed, epoch, len(self.dataset))
        rows = order.take(np.arange(position * self.size, (position + 1) * self.size), mode="wrap")[share]
        # Every host draws for the whole batch, so that an example's fate does not depend on who holds it.
        rng, augment, layout = np.random.default_rng([self.seed, step, 1]), self.augment, self.dataset.layout
        reach = round(augment.shift * layout.window / 2)
        x = self.dataset.inputs(rows, rng.integers(-reach, reach + 1, self.size)[share])
        if augment.roll:
            places = (
                rng.integers(layout.window, size=self.size)[share, None] + np.arange(layout.window)
            ) % layout.window
            x = x[np.arange(len(x))[:, None], places]
        if augment.drop_leads:
            x[..., : len(layout.leads)] *= (rng.random((self.size, 1, len(layout.leads))) >= augment.drop_leads)[share]
        if augment.gain or augment.flip:
            gain = rng.uniform(1 - augment.gain, 1 + augment.gain, self.size)
            gain[rng.random(self.size) < augment.flip] *= -1
            x[..., : layout.signal_channels] *= gain[share, None, None].astype(np.float32)
        if augment.noise:
            noise = rng.standard_normal((self.size, layout.window, len(layout.leads)), np.float32)
            x[..., : len(layout.leads)] += augment.noise * noise[share]
        return x, self.dataset.labels[rows]


@lru_cache(maxsize=1)
def _order(seed: int, epoch: int, examples: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch, 0]).permutation(examples)
