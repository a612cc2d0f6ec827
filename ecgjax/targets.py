"""What a model is asked to predict: a target, its classes, and the names of its labels."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

# The label of an example, or of one of its several classes, that its data set does not know.
UNKNOWN = -1
# The target that needs no label, since each record gives its own.
MEDIAN_BEAT = "median-beat"


@dataclass(frozen=True)
class Target:
    """A named set of classes. Runs store its `kind` as a word of their own; code asks the properties.

    In regression, `classes` names the quantities, and the labels are floats with NaN for what is unknown.
    """

    name: str
    classes: tuple[str, ...]
    kind: Literal["one", "several", "positions", "numbers"] = "one"
    # In regression, each quantity's mean and standard deviation in the training split.
    means: tuple[float, ...] = field(default=(), kw_only=True)
    deviations: tuple[float, ...] = field(default=(), kw_only=True)
    # An auxiliary target is learned beside the others, but is neither scored nor given in results.
    auxiliary: bool = field(default=False, kw_only=True)

    @property
    def multiclass(self) -> bool:
        """Whether an example has exactly one of the classes."""
        return self.kind == "one"

    @property
    def multilabel(self) -> bool:
        """Whether an example may have any number of the classes."""
        return self.kind == "several"

    @property
    def classifies_examples(self) -> bool:
        """Whether an example as a whole has classes, one or several."""
        return self.multiclass or self.multilabel

    @property
    def dense(self) -> bool:
        """Whether each of the model's output positions has a class."""
        return self.kind == "positions"

    @property
    def regression(self) -> bool:
        """Whether an example has a number for each quantity."""
        return self.kind == "numbers"

    def numbered(self, names: Iterable[str]) -> np.ndarray:
        """The labels that `label_names` gives these names to."""
        if self.multiclass:
            numbers = {name: number for number, name in enumerate(self.classes)}
            return np.array([numbers.get(name, UNKNOWN) for name in names], np.int32)
        rows = [[name in cell.split("|") for name in self.classes] for cell in names]
        return np.array(rows, np.int32).reshape(-1, len(self.classes))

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


def output_columns(outputs: np.ndarray, classes: tuple[str, ...], regression: bool = False) -> dict[str, np.ndarray]:
    """The columns of a table for `[examples, classes]` of probabilities, or of estimated quantities."""
    prefix = "predicted" if regression else "p"
    return {f"{prefix}_{name}": column for name, column in zip(classes, outputs.T, strict=True)}
