"""What a source yields: a recording with its labels."""

from dataclasses import dataclass

import numpy as np

from ecgjax.datasets.dataset import Part
from ecgjax.recordings import Recording
from ecgjax.recordings.wfdb import Annotations


@dataclass(frozen=True, eq=False)
class Record:
    """Labelled beat by beat in `annotations`, or as a whole by `label`: a class number or a row of ones."""

    name: str
    patient: str
    recording: Recording
    annotations: Annotations | None = None
    label: np.ndarray | None = None
    part: Part = Part.ANY
