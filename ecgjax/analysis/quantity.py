"""The analysis asks about classes. For a regression they are the lowest and the highest third of the quantity."""

from dataclasses import dataclass, replace

import numpy as np

from ecgjax.data.dataset import Dataset
from ecgjax.errors import EcgjaxError
from ecgjax.targets import Target


@dataclass(frozen=True)
class Quantity:
    """`gap` is the distance between the means of the two thirds, and `middle` lies halfway. Both are in its unit."""

    name: str
    middle: float
    gap: float

    def logits(self, estimates: np.ndarray) -> np.ndarray:
        """Turn `[batch]` estimates into `[batch, 2]` logits of the lowest and the highest third.

        An estimate at one third's mean gives that third a probability of 0.88.
        """
        return (estimates[:, None] - self.middle) * np.array([-2, 2], np.float32) / self.gap

    def signed_estimates(self, logits: np.ndarray) -> np.ndarray:
        """Back in the unit, with the sign turned for the low third, so that a move toward the other third is a fall."""
        return logits * self.gap / 2 + np.array([-1, 1]) * self.middle


def in_thirds(examples: Dataset) -> tuple[Dataset, Quantity]:
    """The examples in the lowest and the highest third of the first quantity, as two classes."""
    target, values = examples.targets[0], examples.labels[:, 0]
    name, known = target.classes[0], np.unique(values[np.isfinite(values)])
    if len(known) < 2:
        raise EcgjaxError(f"the analysis needs test examples with different values of {name}.")
    lower, upper = np.nanquantile(values, [1 / 3, 2 / 3])
    low = values <= min(lower, known[-2])
    high = (values >= upper) & ~low
    means = float(values[low].mean()), float(values[high].mean())
    thirds = Target(target.name, (f"low {name}", f"high {name}"))
    labelled = replace(examples, targets=(thirds,), example_labels={target.name: high.astype(np.int32)})
    return labelled.select(np.flatnonzero(low | high)), Quantity(name, sum(means) / 2, means[1] - means[0])
