"""Intervals over all leads, frontal axes, and each lead's amplitudes, measured on the median beat."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ecgjax.io.derived_leads import LIMB_LEADS
from ecgjax.io.leads import find_lead
from ecgjax.reading.beats.detector import Detection
from ecgjax.reading.episodes import are_in
from ecgjax.reading.resting import FINE_FS, RestingEcg
from ecgjax.reading.waves import WaveFinder, Waves, bounds_of_beats
from ecgjax.signals.median_beat import MedianBeat, median_beat
from ecgjax.signals.resampling import resample

INTERVALS, AXES, AMPLITUDES = ("pr", "qrs", "qt", "qtc"), ("p", "qrs", "t"), ("q", "r", "s", "st", "t")
# The network reads the median beat repeated over these seconds, which fill one of its windows.
_READ = (-1.4, 1.59)
# A wave starts when it does in the first lead, and ends with the last. The very first and last are too often wrong.
_QUANTILES = (0.15, 0.75, 0.3, 0.5, 0.5, 0.6)
# A deflection of less than so many mV is no R wave. ST is measured so many seconds after the J point.
_SMALLEST_R, _AFTER_J = 0.03, 0.06
_FEWEST_NORMAL = 0.3


class Bounds(NamedTuple):
    """Over all leads, in seconds from the beat. They are NaN for a wave that is absent."""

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


class _Dominant(NamedTuple):
    """The median beat in the ECG's leads, the mean seconds between beats, and whether there is AF or flutter."""

    beat: MedianBeat
    rr: float
    in_af: bool


def measure_each(
    ecgs: Sequence[RestingEcg], found: Sequence[Detection], af: Sequence[bool], finder: WaveFinder
) -> list[Measurements]:
    """Each recording comes with its beats, and whether its statements say AF. All share the network's batches."""
    dominants, fs = list(map(_dominant, ecgs, found, af)), finder.spec.fs or FINE_FS
    series = [
        list(resample(dominant.beat.at(*_READ)[:, _independent(ecg.leads)], FINE_FS, fs).T) if dominant else []
        for ecg, dominant in zip(ecgs, dominants, strict=True)
    ]
    waves = iter(finder([x for own in series for x in own], fs) if any(series) else ())
    return [
        _measured(ecg, dominant, [next(waves) for _ in own]) if dominant else Measurements()
        for ecg, dominant, own in zip(ecgs, dominants, series, strict=True)
    ]


def _dominant(ecg: RestingEcg, beats: Detection, af: bool) -> _Dominant | None:
    """From the normal beats. Where there are hardly any, as under a pacemaker, it is from the commonest shape."""
    rr = beats.intervals(ecg.fs)
    if not ecg.leads or not len(rr := rr[np.isfinite(rr)]):
        return None
    in_af = af or are_in("AF", beats.samples / ecg.fs, beats.episodes).mean() > 0.5
    fine = ecg.fine[:, np.isfinite(ecg.fine[0])]
    for chosen in [beats.normal, beats.sure] if beats.normal.mean() >= _FEWEST_NORMAL else [beats.sure]:
        samples = np.round((beats.samples[chosen] - ecg.start) * (FINE_FS / ecg.fs)).astype(np.int64)
        if beat := median_beat(fine, FINE_FS, samples, float(np.median(rr))):
            return _Dominant(beat, rr.mean(), in_af)
    return None


def _independent(leads: list[str]) -> list[int]:
    """The columns to read. Four of the limb leads only repeat I and II, but they help where there is nothing else."""
    columns = [i for i, lead in enumerate(leads) if lead not in LIMB_LEADS]
    return columns if len(columns) >= 6 else list(range(len(leads)))


def _bounds(waves: list[Waves], dominant: _Dominant) -> Bounds:
    """A wave is there if half of the leads show it."""
    beats = len(dominant.beat.cycle) / FINE_FS * np.array([-1, 0, 1]) - _READ[0]
    each = np.array([bounds_of_beats(own, beats, _READ[1] - _READ[0])[1] for own in waves]) + _READ[0]
    each[:, :2] += np.nan if dominant.in_af else 0
    shown = [values[np.isfinite(values)] for values in each.T]
    return Bounds(
        *(
            np.quantile(own, q) if 2 * len(own) >= len(each) else np.nan
            for own, q in zip(shown, _QUANTILES, strict=True)
        )
    )


def _measured(ecg: RestingEcg, dominant: _Dominant, waves: list[Waves]) -> Measurements:
    """A lead that was left out has no amplitudes, even where the others imply it."""
    found = measure_beat(dominant.beat, ecg.leads, _bounds(waves, dominant), dominant.rr)
    kept = {lead: own for lead, own in found.amplitudes.items() if ecg.has_voltages and lead not in ecg.left_out}
    return replace(found, amplitudes=kept)


def measure_beat(beat: MedianBeat, leads: Sequence[str], at: Bounds, rr: float) -> Measurements:
    """Those of one beat, whose waves lie `at` these bounds. `rr` is the seconds between beats."""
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
    """Q comes before the first R wave, and S after it. A complex without any R is all Q."""
    first_r = int(np.argmax(qrs >= _SMALLEST_R)) if qrs.max() >= _SMALLEST_R else len(qrs)
    q, s = qrs[:first_r].min(initial=0), qrs[first_r:].min(initial=0)
    values = q, qrs[first_r:].max(initial=0), s, st, None if t is None else t[np.abs(t).argmax()]
    return {name: None if mv is None else round(float(mv), 3) for name, mv in zip(AMPLITUDES, values, strict=True)}
