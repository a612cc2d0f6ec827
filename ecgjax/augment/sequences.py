"""Real sequences of beats, for `replay.py` to give another patient's waves.

A sequence says when each beat came, its class and its rhythm. The training records give some hours of them, and
`ltafdb` nine million beats.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ecgjax.augment.beat_waves import intervals_before
from ecgjax.augment.excerpt import annotated_beats
from ecgjax.augment.rhythms import AF, OTHER, VT, N, S, V
from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.datasets import ltafdb
from ecgjax.datasets.dense_labels import BEATS, RHYTHM
from ecgjax.signals.spans import run_lengths, spans

# Each event around which a sequence is drawn, and its chance.
_CHANCES = {
    "atrial beat": 0.17,
    "atrial run": 0.12,
    "start or end of a long atrial run": 0.14,
    "long atrial run": 0.07,
    "AF": 0.04,
    "start or end of AF": 0.03,
    "ventricular beat in AF": 0.04,
    "ventricular run in AF": 0.03,
    "ventricular beat": 0.18,
    "ventricular run": 0.12,
    "sinus rhythm": 0.06,
}
# A patient is drawn in proportion to this power of their number of such events.
_PATIENT_POWER = 0.35
# A sequence ends at an interval outside these seconds, which is a fault of the annotations or a gap.
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.22, 3.0
_FEWEST_BEATS, RUN_BEATS, LONG_RUN_BEATS = 40, 3, 8
# In a steady run, one interval usually differs from the next by less than this fraction.
_IRREGULAR = 0.07


class BeatSequence(NamedTuple):
    """For each beat: the seconds since the beat before, and its class and its rhythm as bits."""

    rr: np.ndarray
    classes: np.ndarray
    rhythm: np.ndarray

    def steady_atrial_runs(self) -> np.ndarray:
        """Whether each beat lies in a long atrial run that is too regular to be taken for AF."""
        is_long = run_lengths(self.classes == S) >= LONG_RUN_BEATS
        for start, stop in spans(is_long):
            is_long[start:stop] = np.median(changes(self.rr[start:stop])) < _IRREGULAR
        return is_long

    def events(self) -> dict[str, np.ndarray]:
        """For each event of `_CHANCES`, whether each beat is one."""
        atrial, ventricular, af = (run_lengths(x) for x in (self.classes == S, self.classes == V, self.rhythm == AF))
        is_long, in_af = self.steady_atrial_runs(), ndimage.maximum_filter1d(af > 0, _FEWEST_BEATS)
        is_run = ventricular > 1 + (ventricular.max() >= RUN_BEATS)  # couplets, in a patient who has no longer run
        return {
            "atrial beat": (atrial > 0) & (atrial < RUN_BEATS),
            "atrial run": atrial >= RUN_BEATS,
            "start or end of a long atrial run": np.diff(is_long, prepend=is_long[0]),
            "long atrial run": is_long,
            "AF": af > 0,
            "start or end of AF": np.diff(af > 0, prepend=af[0] > 0),
            "ventricular beat in AF": (ventricular == 1) & in_af,
            "ventricular run in AF": is_run & in_af,
            "ventricular beat": (ventricular == 1) & ~in_af,
            "ventricular run": is_run & ~in_af,
            "sinus rhythm": (self.classes == N) & (self.rhythm == OTHER),
        }


class Sequences:
    """The sequences of many patients, from which stretches are drawn around rare events more often than by chance."""

    def __init__(self, patients: Iterable[BeatSequence]) -> None:
        self._places: dict[str, list[tuple[BeatSequence, np.ndarray, np.ndarray]]] = {}
        for patient in patients:
            plausible = (patient.rr > _SHORTEST_INTERVAL) & (patient.rr < _LONGEST_INTERVAL)
            usable = run_lengths(plausible) >= _FEWEST_BEATS
            unbroken = spans(usable)
            for event, is_one in patient.events().items():
                if len(rows := np.flatnonzero(is_one & usable).astype(np.int32)):
                    self._places.setdefault(event, []).append((patient, rows, unbroken))

    def __bool__(self) -> bool:
        return bool(self._places)

    def draw(self, count: int, rng: np.random.Generator) -> BeatSequence:
        """Draw up to `count` consecutive beats of one patient, with an event anywhere among them."""
        patients = list(self._places.values())[_weighted([_CHANCES[event] for event in self._places], rng)]
        patient, rows, unbroken = patients[_weighted([len(rows) ** _PATIENT_POWER for _, rows, _ in patients], rng)]
        row = rows[rng.integers(len(rows))]
        first, stop = unbroken[np.searchsorted(unbroken[:, 1], row, "right")]
        start = max(first, min(row - rng.integers(count), stop - count))
        return BeatSequence(*(along[start : min(start + count, stop)] for along in patient))


def own_sequences(train: Dataset) -> Iterator[BeatSequence]:
    """The sequence of each training record whose beats are annotated."""
    assert train.spec.fs is not None
    for number in np.unique(train.index["record"]):
        beats, rhythm = (
            train.position_labels[t.name][slice(*train.edges[number : number + 2])] for t in (BEATS, RHYTHM)
        )
        samples, classes = annotated_beats(beats)
        if len(samples) >= _FEWEST_BEATS:
            # A beat of no certain class gets no interval, and so ends a sequence.
            rr = intervals_before(samples / train.spec.fs) * np.isin(classes, (N, S, V))
            yield BeatSequence(rr, classes, rhythm[samples])


def recorded_sequences(data: DataSettings) -> Iterator[BeatSequence]:
    """The sequence of each record of `ltafdb`."""
    for marks in ltafdb.annotations(data):
        classes = np.select([marks.symbols == symbol for symbol in "NAV"], [N, S, V]).astype(np.uint8)
        rhythms = np.select([marks.rhythms == "AFIB", marks.rhythms == "VT"], [AF, VT], OTHER).astype(np.uint8)
        rhythm = rhythms[np.maximum(np.searchsorted(marks.rhythm_starts, marks.samples, "right") - 1, 0)]
        yield BeatSequence(np.float32(intervals_before(marks.samples / ltafdb.FS)) * (classes > 0), classes, rhythm)


def changes(rr: np.ndarray) -> np.ndarray:
    """By how much each interval differs from the one before, as a log ratio. A gap's interval may be 0."""
    return np.abs(np.diff(np.log(np.maximum(rr, 0.01)), prepend=np.log(max(rr[0], 0.01))))


def _weighted(weights: list[float], rng: np.random.Generator) -> int:
    return int(rng.choice(len(weights), p=np.divide(weights, sum(weights))))
