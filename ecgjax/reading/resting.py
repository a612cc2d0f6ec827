"""Take a recording as a resting ECG: its standard leads in order, with a mask of when each has a signal.

The one mask serves gaps, padding, and printouts whose leads follow one another. Until the beats are known, a lead is
bridged where it is masked; `with_median_beat` then fills it with its own median beat.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ecgjax.datasets.dense_labels import BEATS
from ecgjax.io.derived_leads import in_columns, with_limb_leads
from ecgjax.io.leads import TWELVE_LEADS, find_lead
from ecgjax.io.recording import Recording
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.lead_faults import Fault, faults_of_kind, gain_for_scale, is_normalised, lead_faults
from ecgjax.reading.review import Review
from ecgjax.reading.unreadable import dead_spans
from ecgjax.signals.consensus import agreements
from ecgjax.signals.filters import bridge
from ecgjax.signals.mains import without_mains
from ecgjax.signals.median_beat import MedianBeat, median_beat
from ecgjax.signals.resampling import resample

# Of a longer recording, only an excerpt is read as a resting ECG, and only if there are `_MANY_LEADS`.
SHORTEST_SECONDS, LONGEST_SECONDS, _MANY_LEADS = 4, 180, 6
# Beats are aligned and measured at this rate.
_FINE_FS = 500
# A lead is partial if it is dead for more than this fraction of the time, and of use if it lasts these seconds.
_MOST_DEAD, _LEAST_LIVE_SECONDS = 0.2, 1.5
# A lead is clear enough to find beats in if its agreement with the others is within this of the best.
_CLEAR = 0.2
# The median beat is that of the beats that are not V, unless fewer than this fraction are, as under a pacemaker.
_FEWEST_NORMAL = 0.3
_V = BEATS.classes.index("V")
# In a normalised ECG, each lead has a scale of its own.
Scale = Literal["mV", "unknown", "normalised"]


@dataclass(frozen=True, eq=False)
class RestingEcg:
    """The arrays are `[time, 12]` in the order of `TWELVE_LEADS`, from the recording's sample `start` on.

    `recorded` is as the file has it, with NaN for what it lacks. `live` says where each lead has a signal. `signal` is
    without gaps and mains hum, and NaN throughout for a lead that is absent or faulty and follows from no others.
    """

    recorded: np.ndarray
    live: np.ndarray
    signal: np.ndarray
    fs: float
    start: int
    # How well each live lead shows the complexes of the others.
    agreements: dict[str, float]
    faults: tuple[Fault, ...]
    # Unless the scale is mV, `signal` is the file's values times a `gain` that gives an ECG its usual size.
    scale: Scale
    gain: float = 1.0
    is_excerpt: bool = False
    # In all twelve columns, as `signal` is.
    beat: MedianBeat | None = None

    @cached_property
    def leads(self) -> list[str]:
        """The leads that `signal` has."""
        return _present(self.signal[:1])

    @cached_property
    def recorded_leads(self) -> list[str]:
        return _present(self.recorded)

    @property
    def has_several_leads(self) -> bool:
        return len(self.recorded_leads) > 1

    @property
    def has_voltages(self) -> bool:
        return self.scale == "mV"

    @cached_property
    def is_sequential(self) -> bool:
        """Whether most leads have a signal for only part of the time, as on a printout."""
        return bool(_are_partial(self.live[:, _columns(list(self.agreements))]).sum() * 2 > len(self.agreements))

    @property
    def is_restored(self) -> bool:
        """Whether `signal` has the true leads in place of exchanged or inverted ones."""
        return any(fault.restored and fault.kind != "scale" for fault in self.faults)

    @property
    def left_out(self) -> dict[str, str]:
        """The kind of fault of each lead that is not read."""
        return {lead: fault.kind for fault in self.faults if not fault.restored for lead in fault.leads}

    @property
    def clear(self) -> list[str]:
        """The leads that show the complexes well, the best first."""
        good = {lead: agreement for lead, agreement in self.agreements.items() if lead not in self.left_out}
        return [lead for lead in sorted(good, key=lambda lead: -good[lead]) if good[lead] > max(good.values()) - _CLEAR]

    def beats_within(self, beats: Beats) -> np.ndarray:
        """Which of a recording's beats lie in this part of it."""
        return (beats.samples >= self.start) & (beats.samples < self.start + len(self.recorded))

    def mapped(self, matrix: np.ndarray) -> "RestingEcg":
        """The ECG with its leads multiplied by `[12, 12]`. A lead that needs a missing one is missing."""
        signal = _product(self.signal, matrix)
        beat = self.beat and replace(self.beat, cycle=_product(self.beat.cycle, matrix))
        return replace(self, signal=signal, beat=beat)

    def without(self, faults: list[Fault]) -> "RestingEcg":
        """The ECG without the leads of these faults, unless good limb leads imply them."""
        good = [lead for lead in self.leads if not any(lead in fault.leads for fault in faults)]
        matrix = np.where(np.isin(TWELVE_LEADS, good), np.eye(len(TWELVE_LEADS), dtype=np.float32), np.float32(np.nan))
        return replace(self.mapped(with_limb_leads(matrix, TWELVE_LEADS)), faults=(*self.faults, *faults))


def resting_ecg(recording: Recording) -> RestingEcg | None:
    """Mask a recording's standard leads. None if it has none, is too short, or is long and has few of them."""
    fs, length, longest = recording.fs, len(recording.signal), round(LONGEST_SECONDS * recording.fs)
    is_long = round(length / fs, 1) > LONGEST_SECONDS
    standard = sum(find_lead(recording.leads, lead) is not None for lead in TWELVE_LEADS)
    if round(length / fs, 1) < SHORTEST_SECONDS or (is_long and standard < _MANY_LEADS):
        return None
    first = (length - longest) // 2 if is_long else 0
    part = replace(recording, signal=recording.signal[first : first + longest]) if is_long else recording
    recorded = in_columns(part, TWELVE_LEADS)
    if not (present := _present(recorded)):
        return None
    start, stop = _without_padding(recorded[:, _columns(present)])
    recorded, live = recorded[start:stop], _live(recorded[start:stop], fs)

    partial, is_dead = _are_partial(live), live.sum(0) < _LEAST_LIVE_SECONDS * fs
    # One lead that comes off is a fault. Where most leads are partial, that is the ECG's layout.
    is_flat = is_dead | (partial & (2 * (partial & ~is_dead).sum() <= (~is_dead).sum()))
    flat = [lead for lead in present if is_flat[TWELVE_LEADS.index(lead)]]
    is_long_enough = round(live.any(1).sum() / fs, 1) >= SHORTEST_SECONDS
    leads = [lead for lead in present if lead not in flat and is_long_enough]
    signal, agreeing = np.full(recorded.shape, np.nan, np.float32), np.ones(len(leads))
    if leads:
        masked = np.where(live, recorded, np.float32(np.nan)).T[_columns(leads)]
        signal[:, _columns(leads)] = clean = without_mains(np.stack(list(map(bridge, masked))).T, fs)
        agreeing = agreeing if (partial & ~is_flat).any() else agreements(clean, fs)
    stated: Scale = "mV" if recording.calibrated else "unknown"
    scale: Scale = "normalised" if is_normalised(recorded[:, _columns(leads)]) else stated
    by_lead, faults = dict(zip(leads, agreeing.tolist(), strict=True)), faults_of_kind(dict.fromkeys(flat, "flat"))
    return RestingEcg(recorded, live, signal, fs, first + start, by_lead, tuple(faults), scale, is_excerpt=is_long)


def with_median_beat(ecg: RestingEcg, review: Review) -> RestingEcg:
    """Take the median beat, and by it judge the scale and each lead. Without such a beat, no lead can be read."""
    within, columns = ecg.beats_within(beats := review.beats), _columns(leads := ecg.leads)
    is_v = np.where(review.labels == "", beats.probabilities.argmax(1) == _V, review.labels == "V")
    samples, normal = beats.samples[within] - ecg.start, ~is_v[within]
    usual = normal if normal.sum() >= max(2, _FEWEST_NORMAL * len(normal)) else np.ones(len(normal), bool)
    rr = beats.intervals[within[:-1] & np.isfinite(beats.intervals)]
    if not leads or not len(rr):
        return replace(ecg, signal=ecg.signal * np.float32(np.nan))
    fine, places = resample(ecg.signal[:, columns], ecg.fs, _FINE_FS), np.round(samples * (_FINE_FS / ecg.fs))
    if ecg.is_sequential:
        fine = np.where(ecg.live[(np.arange(len(fine)) * (ecg.fs / _FINE_FS)).astype(int)][:, columns], fine, np.nan)
    if (beat := median_beat(fine, _FINE_FS, places[usual].astype(np.int64), float(np.median(rr)))) is None:
        return replace(ecg, signal=ecg.signal * np.float32(np.nan))

    gain = gain_for_scale(beat, ecg.has_voltages)
    beat = replace(beat, cycle=gain * beat.cycle, deviations=gain * beat.deviations)
    signal, cycle = gain * ecg.signal, np.full((len(beat.cycle), len(TWELVE_LEADS)), np.nan, np.float32)
    cycle[:, columns] = beat.cycle
    if ecg.is_sequential:
        filling = beat.repeated(np.arange(len(signal)) / ecg.fs, samples / ecg.fs, usual)
        signal[:, columns] = np.where(ecg.live[:, columns], signal[:, columns], filling)
    is_comparable = not ecg.is_sequential and ecg.scale != "normalised"
    faults = lead_faults(beat, ecg.agreements, list(ecg.left_out)) if is_comparable else list(ecg.faults)
    checked = replace(ecg, signal=signal, gain=gain, beat=replace(beat, cycle=cycle), faults=())
    if gain != 1 and ecg.has_voltages:
        checked = replace(checked, scale="unknown", faults=(Fault("scale", tuple(leads), restored=True),))
    return checked.without(faults)


def _present(signal: np.ndarray) -> list[str]:
    return [lead for lead, absent in zip(TWELVE_LEADS, np.isnan(signal).all(0), strict=True) if not absent]


def _columns(leads: list[str]) -> list[int]:
    return [TWELVE_LEADS.index(lead) for lead in leads]


def _without_padding(signal: np.ndarray) -> tuple[int, int]:
    """Find the start and stop of `[time, leads]`, without the ends in which no lead moves."""
    moves = np.flatnonzero((np.abs(np.diff(signal, axis=0)) > 0).any(1))
    if len(moves) < 2:
        return 0, len(signal)
    # The step from the padding to the signal is no part of either.
    return int(moves[0] + (moves[0] > 0)), int(moves[-1] + 1 + (moves[-1] == len(signal) - 2))


def _live(signal: np.ndarray, fs: float) -> np.ndarray:
    live = np.ones(signal.shape[::-1], bool)
    for own, lead in zip(live, np.ascontiguousarray(signal.T), strict=True):
        for start, stop in np.concatenate(list(dead_spans(lead, fs).values())):
            own[start:stop] = False
    return live.T


def _are_partial(live: np.ndarray) -> np.ndarray:
    """Which leads are dead for much of the time in which any lead is live."""
    return live.sum(0) < (1 - _MOST_DEAD) * live.any(1).sum()


def _product(signal: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Compute `signal @ matrix`, so that a lead of NaN spoils only the leads that need it."""
    absent = np.isnan(signal[0])
    return signal[:, ~absent] @ np.where((np.abs(matrix[absent]) < 1e-6).all(0), matrix[~absent], np.float32(np.nan))
