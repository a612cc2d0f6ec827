"""The waves of the single beats in one lead, and the intervals that follow from them."""

import numpy as np

from ecgjax.evaluation.metrics import ratio
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.episodes import are_in
from ecgjax.reading.rhythm import Rhythm
from ecgjax.reading.waves import BOUNDS, bounds_of_beats, wave_finder
from ecgjax.signals.filters import bridge
from ecgjax.signals.mains import without_mains
from ecgjax.signals.spans import merged, overlaps

# Of a long recording, the intervals are measured around so many beats, which are spread evenly over it.
_MEASURED_BEATS, _AROUND_SECONDS = 100, 1.5
_FEWEST_BEATS = 3
# At a fast rate the next P wave can be taken for a part of T. The beats where it was not then decide, if so many are.
_ROOM_FOR_P, _CLEAR_FRACTION = 0.1, 0.1
# On each side of a beat. Both sides together span whole cycles of bigeminy, trigeminy and quadrigeminy.
_INTERVALS_AROUND = 6


def wave_bounds(x: np.ndarray, beats: Beats, rhythm: Rhythm, parts: np.ndarray) -> np.ndarray:
    """Give each beat its six `BOUNDS` in samples. They are NaN outside the `[parts, 2]` of `x` that are read."""
    fs, bounds = beats.fs, np.full((len(beats.samples), len(BOUNDS)), np.nan)
    found = wave_finder()([without_mains(bridge(x[start:stop]), fs) for start, stop in parts], fs)
    for (start, stop), waves in zip(parts, found, strict=True):
        rows = slice(*np.searchsorted(beats.samples, [start, stop]))
        bounds[rows] = start + fs * bounds_of_beats(waves, (beats.samples[rows] - start) / fs, (stop - start) / fs)
    bounds[are_in("AF", beats.times, rhythm.episodes), :2] = np.nan
    unseen = merged([beats.masked, beats.left_out[0]])
    bounds[overlaps(bounds.ravel() - 1, bounds.ravel() + 1, unseen).reshape(bounds.shape)] = np.nan
    return np.minimum(bounds.round(), len(x) - 1)


def intervals_ms(x: np.ndarray, beats: Beats, rhythm: Rhythm) -> dict[str, int | None]:
    """The median intervals of the normal beats, or else of the beats in SVT. PR is outside AF, and QTc Bazett's."""
    fs, in_svt = beats.fs, are_in("SVT", beats.times, rhythm.episodes) & rhythm.sure
    usual = rhythm.normal if rhythm.normal.sum() >= _FEWEST_BEATS else in_svt
    normal = np.flatnonzero(usual & ~overlaps(beats.samples, beats.samples + 1, beats.left_out[0]))
    rows = normal[:: -(-len(normal) // _MEASURED_BEATS) or 1]
    if len(rows) < _FEWEST_BEATS:
        return dict.fromkeys(("pr", "qrs", "qt", "qtc"))
    around = beats.samples[rows, None] + np.array([-1, 1]) * round(_AROUND_SECONDS * fs)
    bounds = wave_bounds(x, beats, rhythm, merged([around.clip(0, len(x))]))
    p_onset, _, qrs_onset, qrs_offset, _, t_offset = 1000 / fs * bounds[rows].T
    in_af = are_in("AF", beats.times[rows], rhythm.episodes)
    qt, clear = t_offset - qrs_onset, ~_may_hide_p(bounds / fs)[rows]
    if np.isfinite(qt[clear]).sum() >= max(_FEWEST_BEATS, _CLEAR_FRACTION * len(rows)):
        qt[~clear] = np.nanmedian(qt[clear])
    return {
        "pr": _median((qrs_onset - p_onset)[~in_af]),
        "qrs": _median(qrs_offset - qrs_onset),
        "qt": _median(qt),
        "qtc": _median(qt / np.sqrt(_cycle_lengths(beats, rhythm, rows, in_af))),
    }


def intervals_warnings(intervals: dict[str, int | None], beats: Beats, rhythm: Rhythm) -> list[str]:
    in_af = are_in("AF", beats.times[rhythm.normal], rhythm.episodes)
    if intervals["qtc"] is None or not in_af.any():
        return []
    return [f"QTc is unreliable in AF, in which {in_af.mean():.0%} of the normal beats lie. Their mean rate was used."]


def _may_hide_p(bounds: np.ndarray) -> np.ndarray:
    """Whether each beat's T wave ends just before the next complex, which has no P wave. `bounds` are in seconds."""
    return np.append(np.isnan(bounds[1:, 0]) & (bounds[1:, 2] - bounds[:-1, 5] < _ROOM_FOR_P), False)


def _cycle_lengths(beats: Beats, rhythm: Rhythm, rows: np.ndarray, in_af: np.ndarray) -> np.ndarray:
    """The seconds by which to correct the QT of each beat in `rows`.

    That is the interval before the beat, if it is from a normal beat too. A QT does not follow the one pause after an
    ectopic beat, nor each interval of AF, so there it is the mean of the intervals around.
    """
    rr = np.pad(beats.intervals, _INTERVALS_AROUND, constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(rr, 2 * _INTERVALS_AROUND)[rows]
    mean = ratio(np.nansum(around, 1), np.isfinite(around).sum(1))
    return np.where(rhythm.normal[rows - 1] & ~in_af, around[:, _INTERVALS_AROUND - 1], mean)


def _median(values: np.ndarray) -> int | None:
    """The median of an interval, or None if fewer than half of the beats show it."""
    shown = values[np.isfinite(values)]
    return round(np.median(shown)) if len(shown) >= max(_FEWEST_BEATS, len(values) / 2) else None
