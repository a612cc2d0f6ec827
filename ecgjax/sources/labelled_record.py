"""What a source yields: a recording with all that is known about it."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ecgjax.recordings import Recording
from ecgjax.recordings.wfdb import Annotations


class Part(IntEnum):
    """The side of a split that the source itself gives a record, as PTB-XL's folds do."""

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
    """`patient` is None where the source names none. A label set that a record does not have is unknown for it.

    `labels` has the classes of the whole record, by label set. `positions` has spans by label set, of which a later
    one covers an earlier one. The label sets of beats and segments follow from `annotations`.
    """

    name: str
    patient: str | None
    recording: Recording
    annotations: Annotations | None = None
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    positions: dict[str, list[Spans]] = field(default_factory=dict)
    part: Part = Part.ANY
