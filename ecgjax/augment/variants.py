"""Augmented copies of training records: other leads, heart rates and noise, and simulated atrial rhythms.

Twenty-two patients show few of the ways in which an atrial beat can be early, so some copies have their normal
beats moved. A moved beat is simulated, and labelled by how it was moved.
"""

import numpy as np

from ecgjax.augment.copies import examples_of_copy
from ecgjax.augment.retiming import cut_out, intervals_before, laid_down
from ecgjax.config.sections import AugmentSettings, DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_records import label_sets_of, records_again
from ecgjax.data.joining import concatenate
from ecgjax.data.leads import lead_columns
from ecgjax.datasets import dataset_info, each_dataset
from ecgjax.datasets.beat_classes import beat_labels
from ecgjax.io.leads import is_ecg
from ecgjax.signals.filters import bandpass, bridge, clean
from ecgjax.signals.resampling import resample
from ecgjax.targets import UNKNOWN

_EXCERPT_BEATS = 768
_SINUS = ("N", "L", "R")


def with_variants(train: Dataset, data: DataSettings, augment: AugmentSettings, seed: int) -> Dataset:
    """The training examples and `augment.variants` augmented excerpts of each training record."""
    if not augment.variants:
        return train
    spec, parts = train.spec, [train]
    assert spec.fs is not None
    data = each_dataset(data)[data.name]
    offered = label_sets_of(data)
    [label_set] = offered.values()
    for number, record in enumerate(records_again(data, set(train.example_records.tolist()))):
        recording, annotations = record.recording, record.annotations
        assert annotations is not None
        [column] = lead_columns(recording, spec.leads, data.fallback_leads, dataset_info(data).any_lead, record.name)
        own = recording.signal[:, column]
        others = [x for x, lead in zip(recording.signal.T, recording.leads, strict=True) if is_ecg(lead)]
        others = [x for x in others if not np.array_equal(x, own, equal_nan=True)] or [own]
        leads = [clean(resample(bridge(x), recording.fs, spec.fs), spec.fs) for x in (own, *others)]
        usable = (beat_labels(annotations.symbols, label_set.name) != UNKNOWN) & (annotations.samples < len(own))
        times, symbols = annotations.samples[usable] / recording.fs, annotations.symbols[usable]
        for copy in range(augment.variants if len(times) > 2 else 0):
            rng = np.random.default_rng([seed, number, copy, 2])
            some = _excerpt(len(times), rng)
            x, beats, moved = _retimed(_mixed(leads, rng), spec.fs, times[some], symbols[some], augment.premature, rng)
            signal = _noisy(x, spec.fs, beats, rng)[:, None]
            parts.append(examples_of_copy(train, offered, record, signal, beats, moved))
    return concatenate(parts)


def _excerpt(beats: int, rng: np.random.Generator) -> slice:
    """Mostly minutes long, but sometimes as short as a watch's recording."""
    size = _EXCERPT_BEATS if rng.random() < 0.85 else rng.integers(20, 100)
    start = np.clip(rng.integers(beats) - size // 2, 0, max(0, beats - size))
    return slice(start, start + size)


def _mixed(leads: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """The heart seen from another angle: near the record's own lead, or anywhere between it and another."""
    angle = rng.normal(0, 0.25) if rng.random() < 0.6 else rng.uniform(0, np.pi)
    return np.cos(angle) * leads[0] + np.sin(angle) * leads[rng.integers(1, len(leads))]


def _noisy(x: np.ndarray, fs: float, beats: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With muscle noise and electrode motion that come and go."""
    height = np.median(np.abs(x[np.clip(beats[:, None] + np.arange(-4, 5), 0, len(x) - 1)]).max(1))
    for low, high, most in ((5, 45, 0.08), (0.7, 6, 0.12)):
        noise = bandpass(rng.standard_normal(len(x), np.float32), fs, low, high)
        knots = np.arange(0, len(x) + 4 * fs, 4 * fs)
        level = np.interp(np.arange(len(x)), knots, rng.exponential(1, len(knots))) * most * rng.random() ** 3
        x = x + height * level * noise / noise.std()
    return x.astype(np.float32)


def _retimed(
    x: np.ndarray,
    fs: float,
    times: np.ndarray,
    symbols: np.ndarray,
    premature: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The signal, beats and symbols after each beat was cut out and laid down at a new time."""
    rr = intervals_before(times)
    new_rr, p_gain, symbols = rr * np.exp(rng.uniform(-0.2, 0.3)), np.ones(len(rr)), symbols.copy()
    if rng.random() < premature:
        _atrial_rhythm(new_rr, p_gain, symbols, rng)
    if rng.random() < 0.3:  # a ventricular beat need not be early, so its shape alone must be enough
        ventricular = symbols == "V"
        new_rr[ventricular] += rng.random() * np.maximum(np.quantile(new_rr, 0.7) - new_rr[ventricular], 0)
    new_times = 1 + np.cumsum(np.maximum(new_rr, np.minimum(rr, 0.33)))
    speed = np.exp(rng.uniform(-0.12, 0.12))  # complexes a little wider or narrower
    places = np.round(new_times * fs).astype(np.int64)
    return laid_down(cut_out(x, fs, times, speed, p_gain), fs, places), places, symbols


def _atrial_rhythm(rr: np.ndarray, p_gain: np.ndarray, symbols: np.ndarray, rng: np.random.Generator) -> None:
    """Change a steady sinus rhythm, in place, into fibrillation, sinus arrhythmia or premature beats."""
    sinus = np.isin(symbols, _SINUS)
    free = sinus & np.roll(sinus, 1)
    if free.sum() < 10 or np.median(np.abs(np.diff(np.log(rr[free] + 1e-3)))) > 0.08:
        return  # it is irregular already, and an early beat would mean nothing
    kind = rng.choice(["fibrillation", "arrhythmia", "single", "runs"], p=[0.25, 0.1, 0.3, 0.35])
    if kind == "fibrillation":
        start, stop = (0, len(rr)) if rng.random() < 0.6 else np.sort(rng.integers(len(rr), size=2))
        span = np.flatnonzero(sinus[start:stop]) + start
        rr[span] = np.median(rr) * rng.uniform(0.6, 1.1) * rng.lognormal(0, rng.uniform(0.12, 0.28), len(span))
        p_gain[start:stop] = rng.normal(0, 0.25, stop - start)
        symbols[start:stop][np.isin(symbols[start:stop], list("AaJS"))] = "N"
        return
    if kind == "arrhythmia":
        rr *= 1 + rng.uniform(0.05, 0.18) * np.sin(np.cumsum(rng.uniform(0.6, 1.6, len(rr))))
        rr[free & (rng.random(len(rr)) < rng.uniform(0, 0.02))] *= 2  # a blocked beat
        return
    # One focus: its own coupling, P wave, and delay of the sinus node after it.
    coupling = rng.uniform(0.55, 0.83) if kind == "single" else rng.uniform(0.4, 0.75)
    focus, pause = rng.uniform(-1, 1.2), rng.uniform(1.0, 1.3)
    mean_run = 1 if kind == "single" else np.exp(rng.uniform(0.4, 2.5))
    mean_gap = np.exp(rng.uniform(0, 3.3))
    if kind == "runs":  # the slower the sinus node, the more room an ectopic focus has
        rr *= max(1, rng.uniform(0.4, 0.75) / (coupling * np.median(rr)))
    beat = rng.geometric(1 / mean_gap)
    while beat < len(rr) - 1:
        end = min(beat + rng.geometric(1 / mean_run), len(rr) - 1)
        while beat < end and free[beat] and sinus[beat + 1]:
            rr[beat] *= coupling * rng.lognormal(0, 0.04)
            p_gain[beat], symbols[beat] = focus, "A"
            beat += 1
        rr[beat] *= pause * rng.lognormal(0, 0.07) if symbols[beat - 1] == "A" and free[beat - 1] else 1
        beat += rng.geometric(1 / mean_gap)
