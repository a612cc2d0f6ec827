"""Real sequences of beats, and their replay with another patient's waves.

A sequence says when each beat came, its class and its rhythm. The training records give some hours of them, and
`ltafdb` nine million beats.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ecgjax.augment.beat_waves import intervals_before
from ecgjax.augment.excerpt import annotated_beats, drift, log_uniform
from ecgjax.augment.rhythms import AF, OTHER, VT, N, Plan, S, V, into_af
from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.datasets import ltafdb
from ecgjax.datasets.dense_labels import BEATS, RHYTHM
from ecgjax.signals.spans import lengths, spans

# Each event around which a sequence is drawn, and its chance.
_CHANCES = {
    "atrial beat": 0.17,
    "atrial run": 0.12,
    "start or end of a long atrial run": 0.13,
    "fast atrial run": 0.08,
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
_FEWEST_BEATS, _RUN_BEATS, _LONG_RUN_BEATS, _FAST_INTERVAL = 40, 3, 8, 0.48
# Other annotators call a shorter episode of AF an atrial run, so it may be either.
_FEWEST_AF_BEATS = 20
# In this fraction of the replays the atrial beats become ventricular, so that the shape decides and not the timing.
_ATRIAL_AS_VENTRICULAR = 0.15


class BeatSequence(NamedTuple):
    """For each beat: the seconds since the beat before, and its class and its rhythm as bits."""

    rr: np.ndarray
    classes: np.ndarray
    rhythm: np.ndarray

    def events(self) -> dict[str, np.ndarray]:
        """For each event of `_CHANCES`, whether each beat is one."""
        atrial, ventricular, af = (_run_lengths(x) for x in (self.classes == S, self.classes == V, self.rhythm == AF))
        is_long, in_af = atrial >= _LONG_RUN_BEATS, ndimage.maximum_filter1d(af > 0, _FEWEST_BEATS)
        is_run = ventricular > 1 + (ventricular.max() >= _RUN_BEATS)  # couplets, in a patient who has no longer run
        return {
            "atrial beat": (atrial > 0) & (atrial < _RUN_BEATS),
            "atrial run": atrial >= _RUN_BEATS,
            "start or end of a long atrial run": np.diff(is_long, prepend=is_long[0]),
            "fast atrial run": is_long & (self.rr < _FAST_INTERVAL),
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
            usable = _run_lengths(plausible) >= _FEWEST_BEATS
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


def replayed(sinus: np.ndarray, sequence: BeatSequence, has_donors: bool, rng: np.random.Generator) -> Plan:
    """Plan a sequence, somewhat faster or slower, with the waves of the `sinus` beats and with donors' V beats."""
    rr, classes = np.float64(sequence.rr) * np.exp(rng.uniform(-0.3, 0.12)), sequence.classes.copy()
    if has_donors and rng.random() < _ATRIAL_AS_VENTRICULAR:
        classes[classes == S] = V
    # Without a V beat to put in its place, an early beat keeps the patient's own complex, and so is atrial.
    classes[(classes == V) & (not has_donors)] = S
    rhythm = np.where(sequence.rhythm == VT, OTHER, sequence.rhythm).astype(np.uint8)
    plan = Plan.unchanged(np.resize(sinus, len(rr)), rr, classes, rhythm)
    height = log_uniform(rng, 0.005, 0.09)
    for start, stop in spans(rhythm == AF):
        into_af(plan, slice(start, stop), rr[start:stop], height, rng)
        if stop - start < _FEWEST_AF_BEATS and start > 0 and stop < len(rr):
            plan.rhythm[start:stop] = OTHER | AF
            classes[start:stop][classes[start:stop] == N] = N | S
    _give_atrial_foci(plan, rng)
    _give_ventricular_foci(plan, rng)
    # An early beat that is marked normal may be an atrial one that the annotations missed.
    is_early = rr < 0.8 * np.minimum(np.roll(rr, 1), ndimage.median_filter(rr, 9, mode="reflect"))
    classes[is_early & (classes == N) & (np.roll(classes, 1) == N) & (plan.rhythm != AF)] = N | S
    return plan


def _give_atrial_foci(plan: Plan, rng: np.random.Generator) -> None:
    """Give the atrial beats another P wave and PR interval. In a tachycardia, P is mostly hidden or retrograde."""
    atrial = plan.classes == S
    plan.p_gain[atrial], plan.delay[atrial] = rng.uniform(-1, 1.2), rng.uniform(-0.025, 0.025)
    sustained = _run_lengths(atrial) >= _LONG_RUN_BEATS
    if sustained.any():
        is_reentry = atrial.all() or (np.median(plan.rr[sustained]) < _FAST_INTERVAL and rng.random() < 0.6)
        hidden, retrograde = (0, 0), (-rng.uniform(0.3, 1), rng.uniform(0.03, 0.09))
        focal = rng.uniform(-1.2, 0.8), rng.uniform(-0.025, 0.025)
        plan.p_gain[sustained], plan.delay[sustained] = (
            (retrograde if rng.random() < 0.3 else hidden) if is_reentry else focal
        )


def _give_ventricular_foci(plan: Plan, rng: np.random.Generator) -> None:
    """Give the V beats one or two foci. In some patients the shape changes within a run."""
    second_focus, changing = rng.choice([0, 0.3]), rng.choice([0, 0, 0.25, 0.7])
    for start, stop in spans(plan.classes == V):
        if stop - start < _RUN_BEATS:
            plan.donor[start:stop] = rng.random(stop - start) < second_focus
        else:
            plan.donor[start:stop] = np.minimum(1, changing * np.abs(drift(stop - start, 2, rng)))
            plan.rhythm[start:stop] = VT if np.median(plan.rr[start + 1 : stop]) < 0.6 else OTHER | VT


def _run_lengths(mask: np.ndarray) -> np.ndarray:
    """For each place, the length of the run of true values that it lies in, or 0."""
    sizes, result = lengths(spans(mask)), np.zeros(len(mask), np.int64)
    result[mask] = np.repeat(sizes, sizes)
    return result


def _weighted(weights: list[float], rng: np.random.Generator) -> int:
    return int(rng.choice(len(weights), p=np.divide(weights, sum(weights))))
