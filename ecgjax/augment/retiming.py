"""Cut out each beat of an excerpt, and lay it down again at a new time, with its waves changed."""

import numpy as np
from scipy import ndimage

from ecgjax.augment import rhythms
from ecgjax.augment.excerpt import NO_BEAT, AnnotatedBeats, LabelledExcerpt, dense_beat_labels, log_uniform, qrs_height
from ecgjax.augment.rhythms import Plan
from ecgjax.datasets.dense_labels import NOISE
from ecgjax.signals.filters import clean

# A beat starts this long before its R peak, its P wave ends this long before it, and its complex this long after it.
_ONSET, _P_END, _QRS_END = 0.28, 0.07, 0.05
# Each simulated rhythm, and the fraction of steady excerpts that get it.
_SIMULATED = {
    rhythms.premature_atrial_beats: 0.28,
    rhythms.supraventricular_tachycardia: 0.07,
    rhythms.fibrillation: 0.09,
    rhythms.flutter: 0.08,
    rhythms.sinus_arrhythmia: 0.1,
    rhythms.exercise: 0.08,
    rhythms.second_degree_block: 0.08,
    rhythms.complete_block: 0.05,
    rhythms.ventricular_standstill: 0.06,
    rhythms.sinus_arrest: 0.03,
    rhythms.asystole: 0.05,
    None: 0.03,
}
_VENTRICULAR_FRACTION = 0.3
# An excerpt with fewer beats than this, such as a resting ECG, has its beats repeated.
_FEW_BEATS = 20
# For so long after a beat, a line without waves is known to be asystole. Later, a window may show no beat to tell by.
_ASYSTOLE_SECONDS = 11


def beat_offsets(fs: float) -> np.ndarray:
    """The seconds from its R peak of each sample of a beat that was cut out."""
    return np.arange(-round(0.5 * fs), round(1.0 * fs)) / fs


def cut_out(x: np.ndarray, fs: float, times: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """`[rows, offsets]` of the beats at `times` in a clean `[time]`. At their own times, they add up to it again."""
    rr = intervals_before(times)
    beats = np.interp((times[rows, None] + offsets) * fs, np.arange(len(x)), x)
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
    """`[time]`: the sum of all waves at their planned times, from one second on. And the place of each complex."""
    cycles, offsets = 1 + np.cumsum(plan.rr), np.round(beat_offsets(fs) * fs).astype(np.int64)
    places = np.round(np.stack([cycles, cycles + plan.delay]) * fs).astype(np.int64)
    waves = np.stack([p_waves * plan.p_gain[:, None], complexes * ~plan.blocked[:, None]])
    return np.bincount((places[..., None] + offsets).ravel(), waves.ravel()), places[1]


def intervals_before(times: np.ndarray) -> np.ndarray:
    return np.diff(times, prepend=2 * times[0] - times[1])


def can_be_retimed(excerpt: LabelledExcerpt) -> bool:
    """Every beat must be known and be seen, but for one that an end cuts."""
    inner = excerpt.beats[round(0.3 * excerpt.fs) : -round(0.3 * excerpt.fs)]
    known = (inner == NO_BEAT) | ((inner > 0) & (inner & NO_BEAT == 0))
    return bool(known.all()) and len(excerpt.annotated_beats().samples) > 6


def ventricular_donors(excerpt: LabelledExcerpt, most: int, rng: np.random.Generator) -> np.ndarray:
    """`[beats, offsets]`: some whole V beats, in heights of the excerpt's usual complex."""
    samples, classes = excerpt.annotated_beats()
    if (classes == rhythms.V).sum() < 1 or len(samples) < 3:
        return np.empty((0, len(beat_offsets(excerpt.fs))))
    rr = intervals_before(samples / excerpt.fs)
    whole = np.flatnonzero((classes == rhythms.V) & (rr > 0.42) & (np.append(rr[1:], 0) > 0.75))
    fs, rows = excerpt.fs, rng.permutation(whole)[:most]
    beats = cut_out(clean(excerpt.signal, fs), fs, samples / fs, rows, beat_offsets(fs))
    return beats * np.clip((beat_offsets(fs) + 0.13) / 0.03, 0, 1) / qrs_height(excerpt.signal, fs)


def retimed(excerpt: LabelledExcerpt, donors: np.ndarray, rng: np.random.Generator) -> LabelledExcerpt:
    """At another heart rate, and mostly in a simulated rhythm. The usual complex must have a height of 1."""
    fs, (samples, classes) = excerpt.fs, excerpt.annotated_beats()
    rr = intervals_before(samples / fs)
    plan = Plan.unchanged(np.arange(len(rr)), rr * np.exp(rng.uniform(-0.25, 0.35)), classes, excerpt.rhythm[samples])
    if plan.is_steady:
        plan = _repeated(plan, rng) if len(plan) < _FEW_BEATS else plan
        _simulate(plan, len(donors) > 0, rng)
    np.maximum(plan.rr, np.minimum(rr[plan.source], 0.27), out=plan.rr)

    speed, qt_exponent = np.exp(rng.uniform(-0.1, 0.1)), rng.uniform(0.2, 0.6)
    p_waves, complexes = waves_of(clean(excerpt.signal, fs), fs, samples / fs, plan, speed, qt_exponent)
    _change_heights(p_waves, complexes, plan, fs, rng)
    for focus in np.unique(plan.donor[plan.donor >= 0]):
        own = plan.donor == focus
        gains = rng.choice([-1, 1]) * log_uniform(rng, 0.7, 1.4) * rng.lognormal(0, 0.07, own.sum())
        p_waves[own], complexes[own] = 0, gains[:, None] * donors[rng.integers(len(donors))]
    signal, places = laid_down(p_waves, complexes, plan, fs)
    cycles = np.round((1 + np.cumsum(plan.rr)) * fs).astype(np.int64)
    next_cycle = np.minimum(np.searchsorted(cycles, np.arange(len(signal))), len(plan) - 1)
    signal += atrial_waves(plan.f_waves[next_cycle], plan.flutter_cycle[next_cycle], fs, rng)

    # A real recording starts and ends anywhere in a beat.
    kept = slice(
        cycles[0] + rng.integers(-int(0.2 * fs), int(0.5 * fs)),
        cycles[-1] + rng.integers(-int(0.3 * fs), int(0.3 * fs)),
    )
    labels = dense_beat_labels(AnnotatedBeats(places[~plan.blocked], plan.classes[~plan.blocked]), len(signal), fs)
    last_wave = np.maximum.accumulate(np.where(plan.blocked & (plan.p_gain == 0), 0, cycles))
    readable = (NOISE.bits("clean") * (cycles - last_wave < _ASYSTOLE_SECONDS * fs)).astype(np.uint8)
    return LabelledExcerpt(
        signal[kept].astype(np.float32), fs, labels[kept], plan.rhythm[next_cycle][kept], readable[next_cycle][kept]
    )


def _repeated(plan: Plan, rng: np.random.Generator) -> Plan:
    """The free beats again and again, in a random order, at a rate that wavers as a sinus rhythm's does."""
    rows = rng.choice(np.flatnonzero(plan.free), round(log_uniform(rng, 16, 250)))
    wavering = ndimage.gaussian_filter1d(rng.standard_normal(len(rows)), rng.uniform(0.6, 3))
    rr = np.median(plan.rr) * np.exp(log_uniform(rng, 0.005, 0.05) * wavering / wavering.std())
    return Plan.unchanged(plan.source[rows], rr, plan.classes[rows], plan.rhythm[rows])


def _simulate(plan: Plan, has_donors: bool, rng: np.random.Generator) -> None:
    plan.rhythm[plan.rhythm != rhythms.VT] = rhythms.OTHER
    if simulate := list(_SIMULATED)[rng.choice(len(_SIMULATED), p=list(_SIMULATED.values()))]:
        simulate(plan, rng)
    # An early V beat could fall on a complex that comes late.
    if has_donors and plan.delay.max() < 0.06 and rng.random() < _VENTRICULAR_FRACTION:
        rhythms.ventricular_beats(plan, rng)


def _change_heights(
    p_waves: np.ndarray, complexes: np.ndarray, plan: Plan, fs: float, rng: np.random.Generator
) -> None:
    """Some patients get tall P waves, peaked T waves, or complexes whose height changes."""
    offsets, count = beat_offsets(fs), len(plan)
    upward = np.sign((np.median(complexes, 0) ** 3).sum()) * rng.choice([1, -1], p=[0.8, 0.2])
    if (plan.blocked & (plan.p_gain != 0)).any():
        # Without P waves that can be seen, a block looks like another rhythm, or like a lead that fell off.
        is_tall = np.ptp(np.median(p_waves, 0)) < 0.05 or rng.random() < 0.4
        p_waves *= 1 if is_tall else log_uniform(rng, 0.9, 2)
    else:
        is_tall = rng.random() < 0.1
    if is_tall:
        wave = np.exp(-0.5 * ((offsets + rng.uniform(0.13, 0.2)) / rng.uniform(0.013, 0.03)) ** 2)
        p_waves += upward * log_uniform(rng, 0.06, 0.5) * wave * (plan.classes != rhythms.V)[:, None]
    if rng.random() < 0.17:
        delay = rng.uniform(0.2, 0.33) * np.sqrt(np.clip(ndimage.median_filter(plan.rr, 9, mode="reflect"), 0.3, 1.2))
        wave = np.exp(-0.5 * ((offsets - delay[:, None]) / rng.uniform(0.025, 0.06)) ** 2)
        complexes += upward * log_uniform(rng, 0.3, 3) * wave * (plan.classes != rhythms.V)[:, None]
    gains, kind = np.ones((count, 1)), rng.random()
    if kind < 0.1:
        gains[rng.integers(2) :: 2] *= rng.uniform(0.3, 0.9)
    elif kind < 0.2:
        gains[:, 0] *= np.exp(rng.uniform(0.1, 0.5) * np.sin(np.arange(count) * rng.uniform(0.5, 2)))
    complexes *= gains
    p_waves *= gains if rng.random() < 0.5 else 1


def atrial_waves(
    heights: np.ndarray, flutter_cycles: np.ndarray | float, fs: float, rng: np.random.Generator
) -> np.ndarray | float:
    """`[time]` of sawtooth waves, after Stridh and Sörnmo 2001. They waver, but where they have a cycle of flutter."""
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
