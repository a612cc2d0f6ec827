"""An excerpt with dense labels in a simulated rhythm, and with its waves changed as another patient's would be."""

import numpy as np
from scipy import ndimage

from ecgjax.augment import rhythms
from ecgjax.augment.beat_waves import atrial_waves, beat_offsets, cut_out, intervals_before, laid_down, waves_of
from ecgjax.augment.excerpt import NO_BEAT, AnnotatedBeats, LabelledExcerpt, dense_beat_labels, log_uniform, qrs_height
from ecgjax.augment.rhythms import Plan
from ecgjax.datasets.dense_labels import ASYSTOLE_SECONDS, NOISE
from ecgjax.signals.filters import clean

# Each simulated rhythm, and the fraction of steady excerpts that get it.
_SIMULATED: dict[rhythms.Simulation, float] = {
    rhythms.premature_atrial_beats: 0.28,
    rhythms.supraventricular_tachycardia: 0.06,
    rhythms.fibrillation: 0.08,
    rhythms.flutter: 0.08,
    rhythms.sinus_arrhythmia: 0.12,
    rhythms.exercise: 0.07,
    rhythms.second_degree_block: 0.07,
    rhythms.complete_block: 0.05,
    rhythms.ventricular_standstill: 0.07,
    rhythms.sinus_arrest: 0.03,
    rhythms.asystole: 0.05,
    rhythms.unchanged: 0.04,
}
# The same for V beats of other patients, which any excerpt may get besides.
_VENTRICULAR: dict[rhythms.Simulation, float] = {
    rhythms.premature_ventricular_beats: 0.2,
    rhythms.ventricular_tachycardia: 0.17,
    rhythms.idioventricular_rhythm: 0.03,
    rhythms.unchanged: 0.6,
}
# An excerpt with fewer beats than this, such as a resting ECG, has its beats repeated.
_FEW_BEATS = 20
_WIDENED_FRACTION = 0.1


def can_be_retimed(excerpt: LabelledExcerpt) -> bool:
    """Say whether every beat of an excerpt is known and seen, but for one that an end cuts."""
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
    """Rebuild an excerpt at another heart rate, and mostly in a simulated rhythm.

    The usual complex must have a height of 1.
    """
    fs, (samples, classes) = excerpt.fs, excerpt.annotated_beats()
    rr = intervals_before(samples / fs)
    plan = Plan.unchanged(np.arange(len(rr)), rr * np.exp(rng.uniform(-0.25, 0.35)), classes, excerpt.rhythm[samples])
    if plan.is_steady:
        plan = _repeated(plan, rng) if len(plan) < _FEW_BEATS else plan
        plan.rhythm[plan.rhythm != rhythms.VT] = rhythms.OTHER
        rhythms.simulate_one(_SIMULATED, plan, rng)
    # An early V beat could fall on a complex that comes late.
    if len(donors) and plan.delay.max() < 0.06:
        rhythms.simulate_one(_VENTRICULAR, plan, rng)
    np.maximum(plan.rr, np.minimum(rr[plan.source], 0.27), out=plan.rr)

    speed, qt_exponent = np.exp(rng.uniform(-0.1, 0.1)), rng.uniform(0.2, 0.6)
    p_waves, complexes = waves_of(clean(excerpt.signal, fs), fs, samples / fs, plan, speed, qt_exponent)
    _change_heights(p_waves, complexes, plan, fs, rng)
    if (moved := plan.donor >= 0).any():
        p_waves[moved], complexes[moved] = 0, _donated(plan, donors, fs, rng)
    if rng.random() < _WIDENED_FRACTION:
        complexes = _widened(complexes, fs, rng)
    signal, places = laid_down(p_waves, complexes, plan, fs)
    cycles = np.round(plan.times * fs).astype(np.int64)
    next_cycle = np.minimum(np.searchsorted(cycles, np.arange(len(signal))), len(plan) - 1)
    signal += atrial_waves(plan.f_waves[next_cycle], plan.flutter_cycle[next_cycle], fs, rng)

    # A real recording starts and ends anywhere in a beat.
    kept = slice(
        cycles[0] + rng.integers(-int(0.2 * fs), int(0.5 * fs)),
        cycles[-1] + rng.integers(-int(0.3 * fs), int(0.3 * fs)),
    )
    labels = dense_beat_labels(AnnotatedBeats(places[~plan.blocked], plan.classes[~plan.blocked]), len(signal), fs)
    last_wave = np.maximum.accumulate(np.where(plan.blocked & (plan.p_gain == 0), 0, cycles))
    readable = (NOISE.bits("clean") * (cycles - last_wave < ASYSTOLE_SECONDS * fs)).astype(np.uint8)
    return LabelledExcerpt(
        signal[kept].astype(np.float32), fs, labels[kept], plan.rhythm[next_cycle][kept], readable[next_cycle][kept]
    )


def _repeated(plan: Plan, rng: np.random.Generator) -> Plan:
    """The free beats again and again, in a random order, at a rate that wavers as a sinus rhythm's does."""
    rows = rng.choice(np.flatnonzero(plan.free), round(log_uniform(rng, 16, 250)))
    wavering = ndimage.gaussian_filter1d(rng.standard_normal(len(rows)), rng.uniform(0.6, 3))
    rr = np.median(plan.rr) * np.exp(log_uniform(rng, 0.005, 0.05) * wavering / wavering.std())
    return Plan.unchanged(plan.source[rows], rr, plan.classes[rows], plan.rhythm[rows])


def _donated(plan: Plan, donors: np.ndarray, fs: float, rng: np.random.Generator) -> np.ndarray:
    """`[V beats, offsets]`: each is a blend of two other patients' beats, in the proportion that the plan gives."""
    offsets, blend = beat_offsets(fs), plan.donor[plan.donor >= 0, None]
    gains = rng.choice([-1, 1], (2, 1)) * rng.lognormal(-0.05, 0.25, (2, 1))
    first, second = gains * [np.interp(offsets * rng.uniform(0.85, 1.25), offsets, x) for x in rng.choice(donors, 2)]
    beats = (1 - blend) * first + blend * second
    # Two shapes may cancel each other.
    heights = (1 - blend) * np.ptp(first) + blend * np.ptp(second)
    return beats * heights / (np.ptp(beats, axis=1, keepdims=True) + 1e-6) * rng.lognormal(0, 0.09, blend.shape)


def _widened(complexes: np.ndarray, fs: float, rng: np.random.Generator) -> np.ndarray:
    """Make complexes as wide and smooth as a sick heart's, at their original height."""
    smooth = ndimage.gaussian_filter1d(complexes, fs * rng.uniform(0.01, 0.03))
    return smooth * np.ptp(complexes, axis=1).mean() / (np.ptp(smooth, axis=1).mean() + 1e-6)


def _change_heights(
    p_waves: np.ndarray, complexes: np.ndarray, plan: Plan, fs: float, rng: np.random.Generator
) -> None:
    """Give some patients tall P waves, peaked T waves, or complexes whose height changes, in place."""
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
        p_waves += upward * log_uniform(rng, 0.05, 0.5) * wave * (plan.classes != rhythms.V)[:, None]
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
