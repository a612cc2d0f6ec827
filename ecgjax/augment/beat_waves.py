"""Cut the waves of each beat out of a signal, and lay them down again at the times that a plan gives."""

import numpy as np
from scipy import ndimage

from ecgjax.augment.rhythms import Plan
from ecgjax.editing.operations import at_places, overlap_add, source_places
from ecgjax.signals.filters import clean

# A beat starts this long before its R peak, its P wave ends this long before it, and its complex this long after it.
_ONSET, _P_END, _QRS_END = 0.28, 0.07, 0.05


def beat_offsets(fs: float) -> np.ndarray:
    """The seconds from its R peak of each sample of a beat that was cut out."""
    return np.arange(-round(0.5 * fs), round(1.0 * fs)) / fs


def cut_out(x: np.ndarray, fs: float, times: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Cut the beats at `times` out of a clean `[time]`, as `[rows, offsets]`.

    At their own times, they add up to the signal again.
    """
    rr = intervals_before(times)
    beats = at_places(x, (times[rows, None] + offsets) * fs)
    # Each beat fades into the next where that one's P wave starts, or in a fast rhythm halfway between them.
    after = np.append(rr[1:], rr[-1])
    onset, next_onset = (np.minimum(_ONSET, 0.45 * interval[rows, None]) for interval in (rr, after))
    fade_in = np.clip((offsets + onset) / 0.04 + 0.5, 0, 1)
    fade_out = np.clip((after[rows, None] - next_onset - offsets) / 0.04 + 0.5, 0, 1)
    return beats * fade_in * fade_out


def waves_of(
    x: np.ndarray, fs: float, times: np.ndarray, plan: Plan, speed: float = 1, qt_exponent: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """`[cycles, offsets]` of each P wave, and of the rest of each beat, before the plan's gains.

    A `speed` above 1 makes all waves narrower. QT follows the planned rate to the power of `qt_exponent`.
    """
    offsets, own = beat_offsets(fs), ndimage.median_filter(intervals_before(times), 5, mode="reflect")[plan.source]
    stretch = np.clip((ndimage.median_filter(plan.rr, 5, mode="reflect") / own) ** qt_exponent, 0.55, 1.15)
    read = speed * (np.minimum(offsets, _QRS_END) + np.maximum(offsets - _QRS_END, 0) / stretch[:, None])
    beats, is_p_wave = cut_out(x, fs, times, plan.source, read), np.clip((-_P_END - offsets) / 0.03, 0, 1)
    return beats * is_p_wave, beats * (1 - is_p_wave)


def laid_down(p_waves: np.ndarray, complexes: np.ndarray, plan: Plan, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """`[time]`: the sum of all waves at their planned times. And the place of each complex."""
    offsets = np.round(beat_offsets(fs) * fs).astype(np.int64)
    places = np.round(np.stack([plan.times, plan.times + plan.delay]) * fs).astype(np.int64)
    waves = np.stack([p_waves * plan.p_gain[:, None], complexes * ~plan.blocked[:, None]])
    pieces = zip((places + offsets[0]).ravel().tolist(), waves.reshape(-1, len(offsets)), strict=True)
    return overlap_add(np.zeros(places.max() + offsets[-1] + 1), pieces), places[1]


def as_recorded(signal: np.ndarray, fs: float, peaks: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """Retime `[time, leads]` from its first peak to its last, with its baseline and noise, and give the new peaks."""
    leads, around = [], np.array([-_P_END, _QRS_END]) * fs
    for x in signal.T:
        waves = clean(x, fs)
        moved, places = laid_down(*waves_of(waves, fs, peaks / fs, plan), plan, fs)
        kept = np.arange(places[0], places[-1] + 1)
        # What is no wave is stretched between the complexes, and not within them.
        sources = source_places(kept, *((some[:, None] + around).ravel() for some in (peaks, places)))
        leads.append(moved[kept] + (x - waves)[np.round(sources).astype(np.int64)])
    return np.stack(leads, 1).astype(signal.dtype), places - places[0]


def intervals_before(times: np.ndarray) -> np.ndarray:
    return np.diff(times, prepend=2 * times[0] - times[1])


def atrial_waves(
    heights: np.ndarray, flutter_cycles: np.ndarray | float, fs: float, rng: np.random.Generator
) -> np.ndarray | float:
    """Simulate atrial sawtooth waves, after Stridh and Sörnmo 2001.

    They waver, except where they have a cycle of flutter.
    """
    if not heights.any():
        return 0.0
    knots, in_flutter = np.arange(0, len(heights) + fs, fs / 2), np.greater(flutter_cycles, 0)

    def wavering(spread: float) -> np.ndarray:
        return np.interp(np.arange(len(heights)), knots, rng.lognormal(0, spread, len(knots)))

    rate = np.where(in_flutter, 1 / np.maximum(flutter_cycles, 0.1), rng.uniform(5, 8) * wavering(0.2))
    phase = 2 * np.pi * np.cumsum(rate) / fs
    waves = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, np.pi))
    waves *= 0.6 * wavering(0.5)
    if in_flutter.any():  # it has sharper corners, and in some leads separate peaks
        sizes = np.append(1, rng.uniform(0, 1.1, 3) / [2, 3, 4])
        harmonics = np.sin(np.arange(1, 5) * phase[in_flutter, None] + rng.uniform(0, 2 * np.pi, 4))
        waves[in_flutter] = 0.4 * harmonics @ sizes
    return heights * waves
