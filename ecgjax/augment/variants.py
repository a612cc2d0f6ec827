"""Augmented copies of training records: other leads, heart rates and noise, and simulated atrial rhythms.

Twenty-two patients show few of the ways in which an atrial beat can be early, so some copies have their normal
beats moved. A moved beat is simulated, and labelled by how it was moved.
"""

import numpy as np

from ecgjax.augment import rhythms
from ecgjax.augment.beat_waves import intervals_before, laid_down, waves_of
from ecgjax.augment.copies import examples_of_copy
from ecgjax.augment.rhythms import Plan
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
_SINUS, _ATRIAL = list("NLR"), list("AaJS")
# Each simulated rhythm, and its fraction of those that are made.
_SIMULATED: dict[rhythms.Simulation, float] = {
    rhythms.premature_atrial_beats: 0.65,
    rhythms.fibrillation: 0.25,
    rhythms.sinus_arrhythmia: 0.1,
}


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
    """Add muscle noise and electrode motion that come and go."""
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
    classes = np.select([np.isin(symbols, _SINUS), np.isin(symbols, _ATRIAL)], [rhythms.N, rhythms.S], rhythms.V)
    unknown = np.zeros(len(rr), np.uint8)
    plan = Plan.unchanged(np.arange(len(rr)), rr * np.exp(rng.uniform(-0.2, 0.3)), classes.copy(), unknown)
    if rng.random() < premature and plan.is_steady:
        rhythms.simulate_one(_SIMULATED, plan, rng)
    if rng.random() < 0.3:  # a ventricular beat need not be early, so its shape alone must be enough
        ventricular = symbols == "V"
        plan.rr[ventricular] += rng.random() * np.maximum(np.quantile(plan.rr, 0.7) - plan.rr[ventricular], 0)
    np.maximum(plan.rr, np.minimum(rr, 0.33), out=plan.rr)
    speed = np.exp(rng.uniform(-0.12, 0.12))  # complexes a little wider or narrower
    moved = np.where(plan.classes == classes, symbols, np.where(plan.classes == rhythms.S, "A", "N"))
    return *laid_down(*waves_of(x, fs, times, plan, speed), plan, fs), moved
