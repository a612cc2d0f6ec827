"""What a model can be asked to tell: a target, and the label set by which a source answers it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

# The label of an example, or of one of its several classes, that its source does not know.
UNKNOWN = -1


@dataclass(frozen=True)
class Target:
    """An example has `one` of the classes, or `several`, or one at each of the model's output `positions`."""

    name: str
    classes: tuple[str, ...]
    kind: Literal["one", "several", "positions"] = "one"

    def bits(self, *names: str) -> int:
        """The label of a position that has one of these classes: bit `i` says that class `i` is possible."""
        return sum(1 << self.classes.index(name) for name in names)


@dataclass(frozen=True)
class LabelSet(Target):
    """`scope` is what carries a label: a whole record, each annotated beat, or each segment."""

    scope: Literal["record", "beat", "segment"] = "record"
    # Whether a run has only those of the classes that occur in its data.
    drops_absent_classes: bool = False

    @property
    def target(self) -> Target:
        return Target(self.name, self.classes, self.kind)


def sorted_classes(names: Iterable[str]) -> tuple[str, ...]:
    """Each name once, in alphabetical order, but with numbers by their value."""
    return tuple(sorted(set(map(str, names)), key=lambda name: name.zfill(20) if name.isdigit() else name))


def label_names(labels: np.ndarray, classes: tuple[str, ...]) -> np.ndarray:
    """Class names; several labels are joined by `|`."""
    names = np.array(classes)
    return names[labels] if labels.ndim == 1 else np.array(["|".join(names[row > 0]) for row in labels], str)


def probability_columns(p: np.ndarray, classes: tuple[str, ...]) -> dict[str, np.ndarray]:
    return {f"p_{name}": column for name, column in zip(classes, p.T, strict=True)}
