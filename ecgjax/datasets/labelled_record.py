"""What a data set yields: a recording with all that is known about it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal, NamedTuple

import numpy as np

from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations
from ecgjax.targets import Target


class GivenSplit(IntEnum):
    """The side of a split that the data set itself gives a record, as PTB-XL's folds do."""

    ANY = 0
    VALIDATION = 1
    TEST = 2


class Spans(NamedTuple):
    """Each position from a start to its stop, in samples, has one of `classes`. Of several, it is not known which."""

    starts: np.ndarray
    stops: np.ndarray
    classes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class LabelledRecord:
    """`patient` is None where the data set names none. A label set that a record does not have is unknown for it.

    `labels` has the classes or the quantities of the whole record, by label set. `positions` has spans by label set, of
    which a later one covers an earlier one. The label sets of beats and segments follow from
    `annotations`.
    """

    name: str
    patient: str | None
    recording: Recording
    annotations: Annotations | None = None
    labels: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    positions: dict[str, list[Spans]] = field(default_factory=dict)
    split: GivenSplit = GivenSplit.ANY
    # What else its table says, such as age and sex, by heading.
    columns: dict[str, str] = field(default_factory=dict)
    # Classes of a multilabel target that it may or may not have.
    unknown_classes: tuple[str, ...] = ()


# Reads one record, perhaps in another process, or raises an `EcgjaxError`. None is a record that has no use.
Unread = Callable[[], LabelledRecord | None]


@dataclass(frozen=True)
class LabelSet(Target):
    """`scope` is what carries a label: a whole record, each annotated beat, or each segment."""

    scope: Literal["record", "beat", "segment"] = "record"
    # Whether a run has only those of the classes that occur in its data.
    drops_absent_classes: bool = False

    @property
    def target(self) -> Target:
        return Target(self.name, self.classes, self.kind)
