"""Intervals over all leads, frontal axes, and each lead's amplitudes, measured on the median beat."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ecgjax.io.derived_leads import LIMB_LEADS
from ecgjax.io.leads import TWELVE_LEADS, find_lead
from ecgjax.io.recording import Recording
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.episodes import are_in
from ecgjax.reading.intervals import intervals_ms
from ecgjax.reading.resting import RestingEcg
from ecgjax.reading.rhythm import Rhythm
from ecgjax.reading.waves import Waves, bounds_over_leads, wave_finder
from ecgjax.signals.median_beat import MedianBeat
from ecgjax.signals.resampling import resample

INTERVALS, AXES, AMPLITUDES = ("pr", "qrs", "qt", "qtc"), ("p", "qrs", "t"), ("q", "r", "s", "st", "t")
# The network reads the median beat repeated over these seconds, which fill one of its windows.
_READ = (-1.4, 1.59)
# A deflection of less than so many mV is no R wave. ST is measured so many seconds after the J point.
_SMALLEST_R, _AFTER_J = 0.03, 0.06


class Bounds(NamedTuple):
    """The bounds of the waves over all leads, in seconds from the beat. They are NaN for a wave that is absent."""

    p_onset: float
    p_offset: float
    qrs_onset: float
    qrs_offset: float
    t_onset: float
    t_offset: float


@dataclass(frozen=True)
class Measurements:
    """`intervals` are in ms, `axes` in degrees, and each lead's `amplitudes` in mV. None is not measured."""

    intervals: dict[str, int | None] = field(default_factory=lambda: dict.fromkeys(INTERVALS))
    axes: dict[str, int | None] = field(default_factory=lambda: dict.fromkeys(AXES))
    amplitudes: dict[str, dict[str, float | None]] = field(default_factory=dict)
    # Those of the median beat, if one was measured.
    bounds: Bounds | None = None

    def as_stored(self) -> dict[str, Any]:
        """The entry `measurements` of a summary."""
        qt, bazett = self.intervals["qt"], self.intervals["qtc"]
        # Bazett divides by the square root of RR, and Fridericia by its cube root.
        fridericia = round(qt ** (1 / 3) * bazett ** (2 / 3)) if qt and bazett else None
        return {
            **{f"{name}_ms": value for name, value in self.intervals.items()},
            "qtc_fridericia_ms": fridericia,
            **{f"{wave}_axis": degrees for wave, degrees in self.axes.items()},
            "leads": {lead: {f"{wave}_mv": mv for wave, mv in own.items()} for lead, own in self.amplitudes.items()},
        }


def measure_each(batch: Sequence[tuple[Recording, Beats, Rhythm, RestingEcg | None]]) -> list[Measurements]:
    """Measure each recording. The intervals of one that is no resting ECG of several leads are its single beats'."""
    finder = wave_finder()
    fs = finder.spec.fs or 0
    series = [_median_beats(ecg, fs) for *_, ecg in batch]
    leads = [x for own in series for x in own]
    waves, measured = iter(finder(leads, fs) if leads else ()), []
    for (recording, beats, rhythm, ecg), own in zip(batch, series, strict=True):
        found = _of_median_beat(ecg, beats, rhythm, [next(waves) for _ in own]) if ecg and own else Measurements()
        if not (ecg and ecg.has_several_leads):
            found = replace(found, intervals=intervals_ms(recording.signal[:, 0], beats, rhythm))
        measured.append(found)
    return measured


def _median_beats(ecg: RestingEcg | None, fs: float) -> list[np.ndarray]:
    """The median beat of each lead to read. Four limb leads repeat I and II, but help where there is little else."""
    if not (ecg and ecg.beat and ecg.leads):
        return []
    independent = [lead for lead in ecg.leads if lead not in LIMB_LEADS]
    columns = [TWELVE_LEADS.index(lead) for lead in (independent if len(independent) >= 6 else ecg.leads)]
    return list(resample(ecg.beat.at(*_READ)[:, columns], ecg.beat.fs, fs).T)


def _of_median_beat(ecg: RestingEcg, beats: Beats, rhythm: Rhythm, waves: list[Waves]) -> Measurements:
    """Measure the waves that half of the leads show. A lead that was left out has no amplitudes, even if implied."""
    assert ecg.beat is not None
    beat, within = ecg.beat, ecg.beats_within(beats)
    centres = len(beat.cycle) / beat.fs * np.array([-1, 0, 1]) - _READ[0]
    bounds = bounds_over_leads(waves, centres, _READ[1] - _READ[0], len(waves) / 2)[1] + _READ[0]
    bounds[:2] += np.nan if are_in("AF", beats.times[within], rhythm.episodes).mean() > 0.5 else 0
    beat = replace(beat, cycle=beat.cycle[:, np.isfinite(beat.cycle[0])])
    found = measure_beat(beat, ecg.leads, Bounds(*bounds), float(np.nanmean(beats.intervals[within[:-1]])))
    left_out = ecg.left_out if ecg.has_voltages else found.amplitudes
    axes = Measurements().axes if ecg.scale == "normalised" else found.axes
    amplitudes = {lead: own for lead, own in found.amplitudes.items() if lead not in left_out}
    return Measurements(found.intervals, axes, amplitudes, Bounds(*bounds))


def measure_beat(beat: MedianBeat, leads: Sequence[str], at: Bounds, rr: float) -> Measurements:
    """Measure one beat, whose waves lie `at` these bounds. `rr` is the seconds between beats."""
    if np.isnan(at.qrs_offset - at.qrs_onset):
        return Measurements()
    qt = at.t_offset - at.qrs_onset
    seconds = at.qrs_onset - at.p_onset, at.qrs_offset - at.qrs_onset, qt, qt / np.sqrt(rr)
    level = beat.at(at.qrs_onset - 0.012, at.qrs_onset).mean(0)

    def wave(start: float, stop: float) -> np.ndarray | None:
        return beat.at(start, stop) - level if np.isfinite(stop - start) else None

    qrs, p = beat.at(at.qrs_onset, at.qrs_offset) - level, wave(at.p_onset, at.p_offset)
    # The atria's own repolarisation shifts the level before the complex, so P is taken from its own two ends.
    p = None if p is None else p - np.linspace(p[0], p[-1], len(p))
    st_at = at.qrs_offset + np.fmin(_AFTER_J, (at.t_offset - at.qrs_offset) / 3)
    st, t = beat.at(st_at - 0.004, st_at + 0.004).mean(0) - level, wave(np.fmax(at.t_onset, st_at), at.t_offset)
    amplitudes = {lead: _amplitudes(qrs[:, i], st[i], None if t is None else t[:, i]) for i, lead in enumerate(leads)}
    frontal = [column for name in ("I", "II") if (column := find_lead(leads, name)) is not None]
    return Measurements(
        {
            name: None if np.isnan(value) else round(1000 * value)
            for name, value in zip(INTERVALS, seconds, strict=True)
        },
        {name: _axis(own, frontal) for name, own in zip(AXES, (p, qrs, t), strict=True)},
        amplitudes,
    )


def _axis(wave: np.ndarray | None, frontal: list[int]) -> int | None:
    """A wave's direction in the frontal plane, from the columns of lead I, at 0 degrees, and lead II, at 60.

    It is the sum of the heart's vectors, each weighted by the root of its length. That lies between the two usual
    methods, the net area and the peak, and depends less on the baseline than the area does.
    """
    if wave is None or len(frontal) < 2:
        return None
    first, second = wave[:, frontal].T
    vectors = first + 1j * (2 * second - first) / np.sqrt(3)
    return round(float(np.angle(vectors @ np.sqrt(np.abs(vectors)), deg=True)))


def _amplitudes(qrs: np.ndarray, st: float, t: np.ndarray | None) -> dict[str, float | None]:
    """One lead's amplitudes. Q comes before the first R wave, and S after it. A complex without any R is all Q."""
    first_r = int(np.argmax(qrs >= _SMALLEST_R)) if qrs.max() >= _SMALLEST_R else len(qrs)
    q, s = qrs[:first_r].min(initial=0), qrs[first_r:].min(initial=0)
    values = q, qrs[first_r:].max(initial=0), s, st, None if t is None else t[np.abs(t).argmax()]
    return {name: None if mv is None else round(float(mv), 3) for name, mv in zip(AMPLITUDES, values, strict=True)}
