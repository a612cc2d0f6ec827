"""`augment.early_beats`: make one of a few normal beats come early, as an atrial premature beat does.

Few records have such beats, and most of those have only a handful. A simulated one keeps its own QRS complex. It comes
sooner, has a P wave of another height, and is followed by a short pause. Signals are `[time, leads]`, as recorded.
"""

from typing import NamedTuple

import numpy as np

# The intervals before and after the early beat, as fractions of what they were.
_COUPLING, _PAUSE = (0.62, 0.83), (1.0, 1.2)
# An ectopic P wave may be inverted.
_P_GAIN = (-0.8, 1.2)
# Seconds before the R peak at which the P wave and the QRS complex start, and over which each is faded in.
_P_ONSET, _QRS_ONSET, _FADE = 0.25, 0.085, 0.04
# The P wave starts no sooner than so many seconds after the last R peak.
_SOONEST_P = 0.17
# In a rhythm that is faster or less steady than this, an early beat would not stand out.
_SHORTEST_INTERVAL, _LONGEST_TO_SHORTEST = 0.4, 1.15


class WithEarlyBeat(NamedTuple):
    """`early` is the place of the moved beat among the `peaks`."""

    signal: np.ndarray
    peaks: np.ndarray
    early: int


def is_steady(peaks: np.ndarray, fs: float) -> bool:
    intervals = np.diff(peaks)
    return bool(
        intervals.min() >= _SHORTEST_INTERVAL * fs and intervals.max() <= _LONGEST_TO_SHORTEST * intervals.min()
    )


def with_early_beat(signal: np.ndarray, peaks: np.ndarray, fs: float, rng: np.random.Generator) -> WithEarlyBeat:
    """Move one of three or more steady R `peaks`, but neither the first nor the last."""
    early = int(rng.integers(1, len(peaks) - 1))
    previous, own, following = peaks[early - 1 : early + 2]
    coupling, pause = _shortened(signal[previous:own], fs, rng), _lengthened(signal[own:following], rng)
    intervals = np.diff(peaks, prepend=0)
    intervals[early : early + 2] = len(coupling), len(pause)
    pieces = signal[:previous], coupling, pause, signal[following:]
    return WithEarlyBeat(np.concatenate(pieces, dtype=signal.dtype), np.cumsum(intervals), early)


def _shortened(interval: np.ndarray, fs: float, rng: np.random.Generator) -> np.ndarray:
    """From one R peak to the next. The first beat keeps its T wave, to which the second one's P wave is added."""
    length = round(len(interval) * rng.uniform(*_COUPLING))
    first_beat, second_beat = interval[:length], interval[-length:]
    seconds_left = np.arange(length, 0, -1) / fs

    def faded_in(onset: float) -> np.ndarray:
        return np.clip((onset - seconds_left[:, None]) / _FADE, 0, 1)

    p_onset = min(_P_ONSET, length / fs - _SOONEST_P)
    level = second_beat[np.abs(seconds_left - p_onset).argmin()]
    with_p_wave = first_beat + rng.uniform(*_P_GAIN) * faded_in(p_onset) * (second_beat - level)
    return with_p_wave + faded_in(_QRS_ONSET) * (second_beat - with_p_wave)


def _lengthened(interval: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From one R peak to the next. Only the quiet part between the T wave and the P wave is stretched."""
    old = len(interval)
    added = round(old * rng.uniform(*_PAUSE)) - old
    t_end, p_start = 0.5 * old, 0.7 * old
    places = np.interp(np.arange(old + added), [0, t_end, p_start + added, old + added], [0, t_end, p_start, old])
    return np.stack([np.interp(places, np.arange(old), lead) for lead in interval.T], 1)
