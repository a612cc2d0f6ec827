"""Cut out each beat of an excerpt, and lay it down again at a new time, with its waves changed."""

import numpy as np

from ecgjax.augment import rhythms
from ecgjax.augment.excerpt import NO_BEAT, AnnotatedBeats, LabelledExcerpt, dense_beat_labels, log_uniform, qrs_height
from ecgjax.augment.rhythms import Plan
from ecgjax.datasets.dense_labels import NOISE
from ecgjax.signals.filters import clean

# A beat starts this long before its R peak, and its P wave ends this long before it.
_ONSET, _P_END = 0.28, 0.06
# Each simulated rhythm, and the fraction of steady excerpts that get it.
_ATRIAL = {
    rhythms.premature_atrial_beats: 0.36,
    rhythms.fibrillation: 0.14,
    rhythms.sinus_arrhythmia: 0.14,
    rhythms.heart_block: 0.21,
    rhythms.sinus_arrest: 0.05,
    None: 0.1,
}
_VENTRICULAR_FRACTION = 0.3


def beat_offsets(fs: float) -> np.ndarray:
    """The seconds from its R peak of each sample of a beat that was cut out."""
    return np.arange(-round(0.5 * fs), round(1.0 * fs)) / fs


def cut_out(x: np.ndarray, fs: float, times: np.ndarray, speed: float, p_gain: np.ndarray) -> np.ndarray:
    """`[beats, offsets]` from a clean `[time]`. At their own times and a `speed` of 1, they add up to it again."""
    offsets, rr = beat_offsets(fs), intervals_before(times)
    beats = np.interp((times[:, None] + offsets * speed) * fs, np.arange(len(x)), x)
    # Each beat fades into the next where that one's P wave starts, or in a fast rhythm halfway between them.
    onset = np.minimum(_ONSET, 0.45 * np.append(rr, rr[-1]))[:, None]
    fade_in = np.clip((offsets * speed + onset[:-1]) / 0.04 + 0.5, 0, 1)
    fade_out = np.clip((np.append(rr[1:], rr[-1])[:, None] - onset[1:] - offsets * speed) / 0.04 + 0.5, 0, 1)
    return beats * (fade_in * fade_out * (1 + (p_gain[:, None] - 1) * _p_wave(offsets)))


def laid_down(beats: np.ndarray, fs: float, places: np.ndarray) -> np.ndarray:
    """`[time]`: the sum of `[beats, offsets]`, each with its R peak at one of the `places`."""
    return np.bincount((places[:, None] + np.round(beat_offsets(fs) * fs).astype(np.int64)).ravel(), beats.ravel())


def intervals_before(times: np.ndarray) -> np.ndarray:
    return np.diff(times, prepend=2 * times[0] - times[1])


def can_be_retimed(excerpt: LabelledExcerpt) -> bool:
    """Every beat must be known, and be seen."""
    known = (excerpt.beats == NO_BEAT) | ((excerpt.beats > 0) & (excerpt.beats & NO_BEAT == 0))
    return bool(known.all()) and len(excerpt.annotated_beats().samples) > 8


def ventricular_donors(excerpt: LabelledExcerpt, most: int, rng: np.random.Generator) -> np.ndarray:
    """`[beats, offsets]`: some whole V beats, in heights of the excerpt's usual complex."""
    samples, classes = excerpt.annotated_beats()
    if (classes == rhythms.V).sum() < 1 or len(samples) < 3:
        return np.empty((0, len(beat_offsets(excerpt.fs))))
    rr = intervals_before(samples / excerpt.fs)
    whole = np.flatnonzero((classes == rhythms.V) & (rr > 0.42) & (np.append(rr[1:], 0) > 0.75))
    beats = cut_out(clean(excerpt.signal, excerpt.fs), excerpt.fs, samples / excerpt.fs, 1, np.zeros(len(samples)))
    return beats[rng.permutation(whole)[:most]] / qrs_height(excerpt.signal, excerpt.fs)


def retimed(excerpt: LabelledExcerpt, donors: np.ndarray, rng: np.random.Generator) -> LabelledExcerpt:
    """At another heart rate, and mostly in a simulated rhythm. The usual complex must have a height of 1."""
    fs, (samples, classes) = excerpt.fs, excerpt.annotated_beats()
    x, rr = clean(excerpt.signal, fs), intervals_before(samples / fs)
    plan = Plan.unchanged(rr * np.exp(rng.uniform(-0.25, 0.35)), classes, excerpt.rhythm[samples])
    _simulate(plan, _p_height(x, fs, samples[classes == rhythms.N]), len(donors) > 0, rng)
    places = np.round((1 + np.cumsum(np.maximum(plan.rr, np.minimum(rr, 0.3)))) * fs).astype(np.int64)

    beats = cut_out(x, fs, samples / fs, np.exp(rng.uniform(-0.1, 0.1)), plan.p_gain)
    _change_heights(beats, plan, fs, rng)
    for focus in np.unique(plan.donor[plan.donor >= 0]):
        gains = rng.choice([-1, 1]) * log_uniform(rng, 0.7, 1.4) * rng.lognormal(0, 0.07, (plan.donor == focus).sum())
        beats[plan.donor == focus] = gains[:, None] * donors[rng.integers(len(donors))]
    signal = laid_down(beats, fs, places)
    next_beat = np.minimum(np.searchsorted(places, np.arange(len(signal))), len(places) - 1)
    signal += atrial_waves(plan.f_waves[next_beat], fs, rng)

    # A real recording starts and ends anywhere in a beat.
    kept = slice(
        places[0] + rng.integers(-int(0.2 * fs), int(0.5 * fs)),
        places[-1] + rng.integers(-int(0.3 * fs), int(0.3 * fs)),
    )
    labels = dense_beat_labels(AnnotatedBeats(places, plan.classes), len(signal), fs)
    readable = np.full(len(signal), NOISE.bits("clean"), np.uint8)
    return LabelledExcerpt(
        signal[kept].astype(np.float32), fs, labels[kept], plan.rhythm[next_beat][kept], readable[kept]
    )


def _simulate(plan: Plan, p_height: float, has_donors: bool, rng: np.random.Generator) -> None:
    if not plan.is_steady:
        return
    plan.rhythm[plan.rhythm != rhythms.VT] = rhythms.OTHER
    atrial = list(_ATRIAL)[rng.choice(len(_ATRIAL), p=list(_ATRIAL.values()))]
    # Without P waves that can be seen, a standstill looks like a lead that fell off.
    if atrial and (atrial is not rhythms.heart_block or p_height > 0.04):
        atrial(plan, rng)
    if has_donors and rng.random() < _VENTRICULAR_FRACTION:
        rhythms.ventricular_beats(plan, rng)


def _p_wave(offsets: np.ndarray) -> np.ndarray:
    """1 before the QRS complex, fading to 0 at its start."""
    return np.clip((-_P_END - offsets) / 0.03, 0, 1)


def _p_height(x: np.ndarray, fs: float, normal: np.ndarray) -> float:
    before = np.arange(-round(_ONSET * fs), -round(0.09 * fs))
    return float(np.ptp(np.median(x.take(normal[:, None] + before, mode="clip"), 0))) if len(normal) else 0.0


def _change_heights(beats: np.ndarray, plan: Plan, fs: float, rng: np.random.Generator) -> None:
    """Block beats as planned. Some patients also get peaked T waves, or complexes whose height changes."""
    offsets, count = beat_offsets(fs), len(beats)
    if rng.random() < 0.2:
        delay = rng.uniform(0.2, 0.33) * np.sqrt(np.clip(np.median(plan.rr), 0.5, 1.2))
        upward = np.sign((np.median(beats, 0) ** 3).sum()) * rng.choice([1, -1], p=[0.8, 0.2])
        wave = np.exp(-0.5 * ((offsets - delay) / rng.uniform(0.025, 0.06)) ** 2)
        beats += upward * log_uniform(rng, 0.3, 3) * wave * (plan.classes != rhythms.V)[:, None]
    gains, kind = plan.qrst_gain.copy(), rng.random()
    if kind < 0.1:
        gains[rng.integers(2) :: 2] *= rng.uniform(0.3, 0.9)
    elif kind < 0.2:
        gains *= np.exp(rng.uniform(0.1, 0.5) * np.sin(np.arange(count) * rng.uniform(0.5, 2)))
    # A blocked beat loses all from a little before its complex, so that no Q wave is left.
    ventricles = np.where(gains[:, None] == 0, 1 - _p_wave(offsets + 0.01), 1 - _p_wave(offsets) * (rng.random() < 0.5))
    beats *= 1 + (gains[:, None] - 1) * ventricles


def atrial_waves(heights: np.ndarray, fs: float, rng: np.random.Generator) -> np.ndarray | float:
    """Sawtooth waves after Stridh and Sörnmo 2001: wavering for fibrillation, steady for flutter."""
    if not heights.any():
        return 0.0
    knots = np.arange(0, len(heights) + fs, fs / 2)

    def wavering(spread: float) -> np.ndarray:
        return np.interp(np.arange(len(heights)), knots, rng.lognormal(0, spread, len(knots)))

    rate = np.where(heights < 0, 1 / rhythms.FLUTTER_SECONDS, rng.uniform(5, 8) * wavering(0.2))
    phase = 2 * np.pi * np.cumsum(rate) / fs
    waves = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, np.pi))
    return heights * np.where(heights < 0, 1, wavering(0.5)) * waves * 0.6
