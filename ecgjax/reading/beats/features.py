"""What the second stage is told of each beat: its timing, and its shape against the patient's median beat.

No feature changes with the gain or the polarity of the lead. The constant factors and offsets only bring each to a
size of about 1. Stored runs were trained on exactly these features, so a further one needs a migration.
"""

from dataclasses import dataclass

import numpy as np

from ecgjax.reading.beats.first_stage import Proposals
from ecgjax.signals.beat_timing import (
    LOCAL_BEATS,
    LONG_BEATS,
    correlations,
    detrended,
    filled_intervals,
    running_quantile,
    timing_features,
    windows_at,
)

BEFORE_SECONDS, AFTER_SECONDS = 0.34, 0.41
# Each minute has a median beat of its own, from some of the beats up to so many seconds beyond it.
_BLOCK_SECONDS, _REACH_SECONDS, _MOST_BEATS = 60, 90, 64
_NUMBERS = 54
# A rate has begun, or ended, where the logarithm of the intervals is this much greater. Rates go in such steps.
_SLOWER, _LEVEL = 0.2, 0.04


@dataclass(frozen=True, eq=False)
class _Beats:
    """`waves` and `medians` are `[beats, offsets]`, in heights of the usual complex, and turned upward."""

    times: np.ndarray
    offsets: np.ndarray
    waves: np.ndarray
    medians: np.ndarray
    usual: np.ndarray

    def against_usual(self, measure: np.ndarray) -> np.ndarray:
        usual = running_quantile(measure[self.usual], 50, LOCAL_BEATS)
        return measure - np.interp(self.times, self.times[self.usual], usual)


def feature_count(fs: float) -> int:
    return _NUMBERS + 2 * len(_offsets(fs))


def beat_features(proposals: Proposals) -> np.ndarray:
    """Describe one or more beats as `[beats, features]`. The first feature is 1, which tells a beat from padding."""
    known = proposals.known_intervals
    rr, seen = filled_intervals(proposals.centres / proposals.fs, known), np.pad(known, 1)
    beats = _beats(proposals, rr[:-1])
    # The first stage's classes and rhythms are kept back, so that the second judges the beats independently.
    first_stage = [3 * (proposals.outputs[:, 0] - 1), np.log(np.clip(proposals.noise_probabilities, 1e-4, 1)) / 4 + 1]
    timing = [*timing_features(rr), 2 * np.log(rr[:-1] / 0.8), 2 * np.log(rr[1:] / 0.8), seen[:-1], seen[1:]]
    numbers = [
        np.ones(len(beats.times)),
        *first_stage,
        *timing,
        *_complexes(beats),
        *_p_waves(beats),
        *_distances(beats),
    ]
    parts = [np.array(numbers, np.float32).T, np.arcsinh(3 * beats.waves), np.arcsinh(3 * beats.medians)]
    return np.hstack([*parts, onsets(rr[:-1])])


def onsets(rr: np.ndarray) -> np.ndarray:
    """`[beats, 4]`: whether the rate was slower before, and how suddenly that changed; and the same for after.

    Minutes into a tachycardia, only this tells a supraventricular one, which starts at a stroke, from exercise.
    """
    log = running_quantile(np.log(rr), 50, 5)
    levels, own = np.unique(np.round(log / _LEVEL), return_inverse=True)
    rows, features = np.arange(len(log)), []
    for way in (slice(None), slice(None, None, -1)):
        slower = np.where(log[way] > levels[:, None] * _LEVEL + _SLOWER, rows, -1)
        last = np.maximum.accumulate(slower, 1)[own[way], rows]
        step = log[way][last] - log[way].take(last + 2, mode="clip")
        features += [(last >= 0)[way], np.where(last >= 0, 4 * np.minimum(step, 0.6), 0)[way]]
    return np.array(features, np.float32).T


def _offsets(fs: float) -> np.ndarray:
    return np.arange(-round(BEFORE_SECONDS * fs), round(AFTER_SECONDS * fs))


def _beats(proposals: Proposals, rr_before: np.ndarray) -> _Beats:
    times, offsets = proposals.centres / proposals.fs, _offsets(proposals.fs)
    waves, qrs = _aligned(proposals.signal, proposals.centres, offsets), _qrs(offsets / proposals.fs)
    usual = _usual(proposals.outputs[:, 1], rr_before)
    scale = np.interp(times, times[usual], running_quantile(np.ptp(waves[usual][:, qrs], axis=1), 50, 7))
    waves /= np.where(scale > 0, scale, 1)[:, None].astype(np.float32)
    medians, rows = _median_beats(waves, times, usual)
    signs = np.where((medians[:, qrs] ** 3).sum(1, keepdims=True) < 0, np.float32(-1), np.float32(1))
    return _Beats(times, offsets / proposals.fs, waves * signs[rows], (medians * signs)[rows], usual)


def _aligned(x: np.ndarray, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Cut `[beats, offsets]` around centres that lie between samples, and set each beat on its own baseline."""
    whole = np.floor(centres).astype(np.int64)
    samples = windows_at(x, whole, np.append(offsets, offsets[-1] + 1))
    waves = samples[:, :-1] + (centres - whole)[:, None].astype(np.float32) * np.diff(samples)
    return waves - np.median(waves[:, ::3], 1, keepdims=True)


def _usual(normal: np.ndarray, rr_before: np.ndarray) -> np.ndarray:
    """The beats that stand for the patient: those that look normal to the first stage, and are not early."""
    late = rr_before >= 0.97 * running_quantile(rr_before, 50, LOCAL_BEATS)
    usual = late & (normal >= np.minimum(0.5, running_quantile(normal, 70, LOCAL_BEATS)))
    return usual if usual.any() else np.ones(len(late), bool)


def _median_beats(waves: np.ndarray, times: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median beat of each minute as `[minutes, offsets]`, and each beat's row of that."""
    blocks, rows = np.unique(times // _BLOCK_SECONDS, return_inverse=True)
    candidates, medians = np.flatnonzero(usual), []
    reach = blocks[:, None] * _BLOCK_SECONDS + np.array([-_REACH_SECONDS, _BLOCK_SECONDS + _REACH_SECONDS])
    for row, (first, stop) in enumerate(np.searchsorted(times[candidates], reach)):
        near = candidates[first:stop] if stop > first else np.flatnonzero(rows == row)
        medians.append(np.median(waves[near[:: -(-len(near) // _MOST_BEATS)]], 0))
    return np.stack(medians), rows


def _complexes(beats: _Beats) -> list[np.ndarray]:
    """How unlike the median beat's and its neighbours' each complex is, and how large and wide."""
    qrs, with_t_wave = _qrs(beats.offsets), beats.offsets >= -0.1
    own, median = beats.waves[:, qrs], beats.medians[:, qrs]
    unlike_median = _unlike(own, median)
    return [
        unlike_median,
        beats.against_usual(unlike_median),
        _unlike(beats.waves[:, with_t_wave], beats.medians[:, with_t_wave]),
        *(_unlike(own, _neighbours(own, by)) for by in (-2, -1, 1, 2)),
        2 * beats.against_usual(_log_size(own)),
        3 * beats.against_usual(_log_width(own)),
        *(3 * (_log_width(x) - 0.7) for x in (own, median)),
    ]


def _p_waves(beats: _Beats) -> list[np.ndarray]:
    """How each P wave compares with the median beat's and its neighbours'. In AF they have nothing in common."""
    own, median = (detrended(x[:, _p_wave(beats.offsets)]) for x in (beats.waves, beats.medians))
    around = np.mean([_neighbours(own, by) for by in (-3, -2, -1, 1, 2, 3)], 0)
    like_median = correlations(own, median)
    return [
        like_median,
        *(running_quantile(like_median, 70, size) for size in (LOCAL_BEATS, LONG_BEATS)),
        correlations(own, around),
        correlations(own, _neighbours(own, -1)),
        np.clip(np.vecdot(own, median) / (np.vecdot(median, median) + 1e-6), -3, 3),
        *(_log_size(x) + 3 for x in (own, median, around)),
    ]


def _distances(beats: _Beats) -> list[np.ndarray]:
    """How far each wave is from the median beat's, and how rough the signal is between the complexes."""
    rest, qrs = beats.waves - beats.medians, _qrs(beats.offsets)
    distances = [_log_size(rest[:, part]) for part in (qrs, beats.offsets > 0.1, _p_wave(beats.offsets))]
    distances.append(_log_size(np.diff(rest[:, ~qrs], 2)))
    return [*(distance + 2.5 for distance in distances), *map(beats.against_usual, distances)]


def _qrs(offsets: np.ndarray) -> np.ndarray:
    return np.abs(offsets) <= 0.1


def _p_wave(offsets: np.ndarray) -> np.ndarray:
    return (offsets >= -0.28) & (offsets <= -0.07)


def _neighbours(x: np.ndarray, by: int) -> np.ndarray:
    """The row that lies `by` later, or at an end as far the other way."""
    rows = np.arange(len(x)) + by
    return x.take(np.where((rows < 0) | (rows >= len(x)), rows - 2 * by, rows), 0, mode="clip")


def _log_size(x: np.ndarray) -> np.ndarray:
    return np.log(np.sqrt(np.vecdot(x, x) / x.shape[1]) + 1e-3)


def _log_width(x: np.ndarray) -> np.ndarray:
    """The logarithm of each wave's width, measured as its size over that of its slopes."""
    return _log_size(x) - _log_size(np.diff(x))


def _unlike(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.log(1.01 - correlations(a, b)) / 2 + 1
