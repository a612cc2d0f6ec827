"""A full set of fiducial points for each beat, from the bounds that `waves.py` finds. The editor needs all seven."""

from collections.abc import Sequence

import numpy as np

from ecgjax.editing.excerpt import P_OFF, P_ON, PEAK, QRS_OFF, QRS_ON, T_OFF, T_ON, Excerpt
from ecgjax.io.leads import find_lead
from ecgjax.reading.waves import Waves, bounds_over_leads, wave_finder

# In seconds. Where a wave is not found, as the P wave of most early beats is not, it is taken to lie here.
_HALF_QRS, _P_BEFORE_QRS, _T_AFTER_QRS = 0.045, (0.2, 0.04), (0.09, 0.33)
_SHORTEST_RISE, _SHORTEST_ST, _SHORTEST_PR = 0.04, 0.06, 0.14
SAME_BEAT, _USUAL_RR = 0.2, 0.8
LOWEST_RATE = 40


def leads_to_delineate(x: np.ndarray, names: Sequence[str], most: int) -> list[int]:
    """Choose the leads of `[examples, time, leads]` in which the beats stand out most, and lead II, for its P wave."""
    steps = np.diff(x.astype(np.float64), axis=1)
    squares = np.square(steps - steps.mean(1, keepdims=True))
    typical = np.median(np.square(squares).mean(1) / np.maximum(squares.mean(1) ** 2, 1e-60), 0)
    order, lead_ii = np.argsort(-typical, kind="stable"), find_lead(names, "II")
    best, *others = order[typical[order] >= typical.max() / 4].tolist()
    return [best, *sorted(others, key=lambda lead: lead != lead_ii)][:most]


def delineated(
    signals: Sequence[np.ndarray],
    fs: float,
    leads: list[int],
    window: range,
    recorded: Sequence[range],
    own: int | None,
) -> list[Excerpt]:
    """Make an excerpt of each `[time, leads]`, by the waves in these `leads`. `own` is the sample of its beat."""
    parts, result = [x[span.start : span.stop] for x, span in zip(signals, recorded, strict=True)], []
    found = iter(wave_finder()([x[:, lead] for x in parts for lead in leads], fs) if parts else ())
    for x, part, span in zip(signals, parts, recorded, strict=True):
        waves = [next(found) for _ in leads]
        seconds, beat, without_p = _beat_fiducials(part, fs, waves, None if own is None else (own - span.start) / fs)
        fiducials = span.start + np.round(seconds * fs).astype(int)
        result.append(Excerpt(x, fs, window, span, fiducials, beat, frozenset(without_p.tolist())))
    return result


def with_measured_bounds(x: np.ndarray, fs: float, beats: np.ndarray, bounds: Sequence[float]) -> Excerpt:
    """Make an excerpt of `[time, leads]` whose `beats` all have the `bounds` of their median beat, all in seconds."""
    around = np.nan_to_num([bounds[2], -bounds[3]], nan=-_HALF_QRS) * [1, -1]
    peaks = np.array([_centre(x, fs, *(beat + around).clip(0)) for beat in beats])
    # The centre of a complex holds still from beat to beat, where the place that the detector gives it may not.
    starts = peaks - (np.median(peaks - beats) if len(beats) else 0)
    seconds = _completed(np.insert(starts[:, None] + bounds, PEAK, peaks, axis=1))
    whole, without_p = range(len(x)), range(len(beats) if np.isnan(bounds[P_ON]) else 0)
    return Excerpt(x, fs, whole, whole, np.round(seconds * fs).astype(int), None, frozenset(without_p))


def _beat_fiducials(
    x: np.ndarray, fs: float, waves: list[Waves], own: float | None
) -> tuple[np.ndarray, int | None, np.ndarray]:
    """Place each beat's fiducial points: `[beats, 7]` in seconds, with the beat at `own` and those without a P wave.

    `waves` are those of some leads. The first gives the beats, and a bound is a quantile of the leads that show it.
    """
    peaks, seconds = np.array([_centre(x, fs, *span) for span in waves[0]["QRS"]]), len(x) / fs
    peaks = peaks[np.diff(peaks, prepend=-np.inf) > SAME_BEAT]
    if own is not None:
        peaks = np.sort(np.append(peaks[np.abs(peaks - own) > SAME_BEAT], own))
    if not len(peaks):
        return np.empty((0, 7)), None, np.empty(0, int)
    bounds = bounds_over_leads(waves, peaks, seconds)
    fiducials, without_p = _completed(np.insert(bounds, PEAK, peaks, axis=1)), np.flatnonzero(np.isnan(bounds[:, P_ON]))
    if own is None:
        return fiducials, None, without_p
    beat = int(np.searchsorted(peaks, own))
    if beat == len(fiducials) - 1:
        fiducials = np.vstack([fiducials, fiducials[beat] + max(seconds + SAME_BEAT - own, _USUAL_RR)])
    if beat == 0:
        return np.vstack([fiducials[0] - _interval_before(fiducials[0], waves[0]["T"]), fiducials]), 1, without_p + 1
    return fiducials, beat, without_p


def _centre(x: np.ndarray, fs: float, start: float, stop: float) -> float:
    """Find the centre of a complex's squared slope, which holds still where R and S are of a height."""
    first = round(start * fs)
    energy = np.square(np.diff(x[first : round(stop * fs) + 1], axis=0)).sum(1)
    if not energy.sum() > 0:
        return (start + stop) / 2
    return (first + 0.5 + np.average(np.arange(len(energy)), weights=energy)) / fs


def _completed(fiducials: np.ndarray) -> np.ndarray:
    """Fill in what was not found, and put each beat's fiducial points in order."""

    def fill(column: int, usual: np.ndarray) -> None:
        fiducials[:, column] = np.where(np.isnan(fiducials[:, column]), usual, fiducials[:, column])

    fill(QRS_ON, fiducials[:, PEAK] - _HALF_QRS)
    fill(QRS_OFF, fiducials[:, PEAK] + _HALF_QRS)
    fill(T_ON, fiducials[:, QRS_OFF] + _T_AFTER_QRS[0])
    fill(T_OFF, fiducials[:, QRS_OFF] + _T_AFTER_QRS[1])
    # A P wave that was not found leaves the T wave before it alone, as far as it can.
    free_from = np.minimum(np.append(-np.inf, fiducials[:-1, T_OFF]), fiducials[:, QRS_ON] - _SHORTEST_PR)
    fill(P_ON, np.maximum(fiducials[:, QRS_ON] - _P_BEFORE_QRS[0], free_from))
    fill(P_OFF, fiducials[:, QRS_ON] - _P_BEFORE_QRS[1])

    # Of a paced beat, the model of waves may take the spike for the start, though the signal rises before it.
    fiducials[:, QRS_ON] = np.minimum(fiducials[:, QRS_ON], fiducials[:, PEAK] - _SHORTEST_RISE)
    fiducials[:, T_ON] = np.maximum(fiducials[:, T_ON], fiducials[:, QRS_OFF] + _SHORTEST_ST)
    fiducials[:-1, T_OFF] = np.minimum(fiducials[:-1, T_OFF], fiducials[1:, P_ON])
    fiducials[:, PEAK:] = np.maximum.accumulate(fiducials[:, PEAK:], 1)
    fiducials[:, PEAK::-1] = np.minimum.accumulate(fiducials[:, PEAK::-1], 1)
    return fiducials


def _interval_before(fiducials: np.ndarray, t_waves: np.ndarray) -> float:
    """Estimate the RR interval to a beat whose complex was not recorded, by its T wave if that shows."""
    ends = t_waves[t_waves[:, 1] <= fiducials[P_OFF], 1]
    if len(ends):
        return fiducials[T_OFF] - ends[-1]
    return max(fiducials[T_OFF], _USUAL_RR)
