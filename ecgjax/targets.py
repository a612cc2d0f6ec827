"""What a model is asked to predict: a target, its classes, and the names of its labels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

# The label of an example, or of one of its several classes, that its data set does not know.
UNKNOWN = -1


@dataclass(frozen=True)
class Target:
    """A named set of classes. Runs store its `kind` as `one`, `several` or `positions`; code asks the properties."""

    name: str
    classes: tuple[str, ...]
    kind: Literal["one", "several", "positions"] = "one"

    @property
    def multiclass(self) -> bool:
        """Whether an example has exactly one of the classes."""
        return self.kind == "one"

    @property
    def multilabel(self) -> bool:
        """Whether an example may have any number of the classes."""
        return self.kind == "several"

    @property
    def dense(self) -> bool:
        """Whether each of the model's output positions has a class."""
        return self.kind == "positions"

    def bits(self, *names: str) -> int:
        """The label of a position that has one of these classes: bit `i` says that class `i` is possible."""
        return sum(1 << self.classes.index(name) for name in names)


def sorted_classes(names: Iterable[str]) -> tuple[str, ...]:
    """Each name once, in alphabetical order, but with numbers by their value."""
    return tuple(sorted(set(map(str, names)), key=lambda name: name.zfill(20) if name.isdigit() else name))


def label_names(labels: np.ndarray, classes: tuple[str, ...]) -> np.ndarray:
    """Class names; several labels are joined by `|`."""
    names = np.array(classes)
    return names[labels] if labels.ndim == 1 else np.array(["|".join(names[row > 0]) for row in labels], str)


def probability_columns(p: np.ndarray, classes: tuple[str, ...]) -> dict[str, np.ndarray]:
    return {f"p_{name}": column for name, column in zip(classes, p.T, strict=True)}
