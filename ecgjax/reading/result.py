"""The one result of reading a recording. The tables, the summary and the page are views of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecgjax.datasets.beat_classes import AAMI_CLASSES, SYMBOLS, aami_class
from ecgjax.io.recording import Recording
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.chunked_examples import ChunkedExamples
from ecgjax.reading.episodes import are_in
from ecgjax.reading.holter import BeatTrain
from ecgjax.reading.measurements import Measurements
from ecgjax.reading.resting import RestingEcg
from ecgjax.reading.review import Review
from ecgjax.reading.rhythm import UNSURE, Rhythm
from ecgjax.reading.statements import Estimate, Statements
from ecgjax.reading.unreadable import Unreadable
from ecgjax.targets import Target, output_columns

_AAMI = Target("aami", AAMI_CLASSES)


class Whole(NamedTuple):
    """One target's probabilities or estimates for a whole recording. They are NaN if none of it can be read."""

    target: Target
    outputs: np.ndarray
    thresholds: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Rows:
    """What a run gives for each beat, window or stretch of one class.

    A row that is not `sure` cannot be seen whole, and its probabilities are all equal. In a regression,
    `probabilities` has the estimates, or NaN. `unreadable` has the spans of every lead that the model reads.
    """

    target: Target
    samples: np.ndarray
    probabilities: np.ndarray
    labels: np.ndarray
    sure: np.ndarray
    # Who chose each label, as one of `review.SOURCES`.
    sources: np.ndarray
    unreadable: Unreadable
    # What a classifier was given for each row. None where the detector labelled the beats.
    examples: ChunkedExamples | None = None
    # For the main target and then the others, in regression or from a run on whole recordings.
    wholes: tuple[Whole, ...] = ()
    # How many segments have a label although a part of them cannot be read.
    partly_unreadable: int = 0
    thresholds: np.ndarray | None = None

    @property
    def classes(self) -> tuple[str, ...]:
        return self.target.classes

    @property
    def by_beat(self) -> bool:
        return self.examples is None or self.examples.by_beat

    @property
    def classifies_beats(self) -> bool:
        return self.by_beat and not self.target.regression

    @property
    def symbols(self) -> np.ndarray:
        """Each beat's label as one of PhysioNet's symbols."""
        return np.where(np.isin(self.labels, SYMBOLS), self.labels, UNSURE)


@dataclass(frozen=True, eq=False)
class Reading:
    """The result of each stage of `pipeline.py`. `recording` has the leads in which the beats were found.

    Only a resting ECG has an `ecg`, and only one with a lead that can be read has an `estimate`.
    """

    recording: Recording
    review: Review
    ecg: RestingEcg | None
    estimate: Estimate | None
    rhythm: Rhythm
    rows: Rows
    measurements: Measurements = field(default_factory=Measurements)
    statements: Statements = field(default_factory=list)
    # The name of the run that gives the statements, if one does.
    statements_model: str | None = None

    @property
    def beats(self) -> Beats:
        return self.review.beats

    @cached_property
    def train(self) -> BeatTrain:
        """The beats in AAMI classes, for rows that are beats with classes. A class that has none there is Q."""
        names, which = np.unique(self.rows.labels, return_inverse=True)
        classes, times = np.array([aami_class(name) or UNSURE for name in names], str)[which], self.beats.times
        return BeatTrain(times, classes, self.beats.intervals, are_in("AF", times, self.rhythm.episodes))

    def columns(self, first: int = 0) -> dict[str, np.ndarray]:
        """The columns of `beats.csv` or `segments.csv`, for a signal that starts at its recording's sample `first`."""
        rows, samples = self.rows, first + self.rows.samples
        # Seven digits would leave a week's times coarser than its samples.
        columns = {"sample": samples, "time_s": (samples / self.recording.fs).round(4), "label": rows.labels}
        columns |= output_columns(rows.probabilities, rows.classes, rows.target.regression)
        return columns | ({"source": rows.sources} if rows.by_beat else {})


def beat_rows(beats: Beats, rhythm: Rhythm) -> Rows:
    """The detector's beats in the AAMI classes. The probability of F is 0, and that of Q is that of no beat."""
    none, normal, early, ventricular = beats.probabilities.T
    p = np.column_stack([normal, early, ventricular, np.zeros(len(none)), none]).astype(np.float32)
    p[~rhythm.sure] = 1 / len(AAMI_CLASSES)
    return Rows(_AAMI, beats.samples, p, rhythm.labels, rhythm.sure, rhythm.sources, beats.unreadable)
