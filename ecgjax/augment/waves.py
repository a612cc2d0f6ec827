"""Hours of augmented excerpts, for a run that learns where P, QRS and T are.

They come from every lead, each with its own annotations. Where the waves' bounds are annotated, each wave and each
stretch between two gets another length and height, and its labels move with it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgjax.augment.artefacts import Noises, recorded, training_noises
from ecgjax.augment.beat_waves import atrial_waves
from ecgjax.augment.copies import as_record, sampling_weights
from ecgjax.augment.excerpt import log_uniform, qrs_height
from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_records import records_again
from ecgjax.data.labels import labelled_examples
from ecgjax.data.loading import record_names
from ecgjax.datasets import each_dataset
from ecgjax.datasets.dense_labels import WAVES
from ecgjax.editing.operations import at_places, levelled, source_places
from ecgjax.io.leads import find_lead, is_ecg
from ecgjax.signals.filters import bandpass
from ecgjax.terminal import progress

_NONE, _P, _QRS, _T = (WAVES.bits(name) for name in WAVES.classes)
_LONGEST_SECONDS, _SHORT_FRACTION, _RESHAPED_FRACTION = 12, 0.35, 0.8
# The run's own lead is drawn so many times as often as another.
_OWN_LEAD_WEIGHT = 4
# What LUDB has too little of, each with the fraction of reshaped excerpts that gets it.
_VARIANTS = {"AF": 0.1, "no P": 0.08, "no T": 0.08, "long PR": 0.12, "fast": 0.2, "fast, no P": 0.02, "usual": 0.4}


class Lead(NamedTuple):
    """`[time]` twice: a signal whose usual complex has a height of 1, and its labels as bits."""

    signal: np.ndarray
    labels: np.ndarray


def augmented_waves(
    train: Dataset, data: DataSettings, hours: float, seed: list[int], recorded_noise: bool = True
) -> Iterator[Dataset]:
    """Yield excerpts with reshaped waves, from the records that have an example in `train`.

    Each data set gives its fraction.
    """
    assert train.spec.fs is not None
    fs, rng = train.spec.fs, np.random.default_rng(seed)
    noises = training_noises(data, fs, recorded_noise, rng)
    with progress("altering recordings", round(hours * 3600)) as advance:
        for name, fraction in sampling_weights(train, data).items():
            leads, left = list(_leads(train, each_dataset(data)[name], name)), fraction * hours * 3600
            while left > 0:
                number, lead = leads[rng.integers(len(leads))]
                signal, labels = augmented(lead, fs, noises, rng)
                left -= len(signal) / fs
                advance(round(len(signal) / fs))
                yield as_record(signal, {WAVES.name: labels}, train, number)


def augmented(lead: Lead, fs: float, noises: Noises, rng: np.random.Generator) -> Lead:
    lead = _part(lead, _LONGEST_SECONDS * fs, rng)
    marked = np.isin(lead.labels, (0, _NONE, _P, _QRS, _T)).all()
    lead = _reshaped(lead, fs, rng) if marked and rng.random() < _RESHAPED_FRACTION else lead
    lead = _stretched(lead, np.full(len(lead.labels), np.exp(rng.normal(0, 0.08))))
    # A real recording starts and ends anywhere in a beat, and the annotations do not.
    size = rng.uniform(0.8, 3) * fs if rng.random() < _SHORT_FRACTION else max(fs, len(lead.labels) - fs)
    x, labels = _part(lead, size, rng)

    x = x + recorded(noises["bw"], len(x), rng) * log_uniform(rng, 0.005, 0.3)
    x += recorded(noises["ma"], len(x), rng) * log_uniform(rng, 0.001, 0.04)
    x += recorded(noises["em"], len(x), rng) * log_uniform(rng, 0.001, 0.04)
    x += rng.standard_normal(len(x), np.float32) * log_uniform(rng, 0.001, 0.02)
    if rng.random() < 0.2:
        x = bandpass(x - x[0], fs, round(log_uniform(rng, 0.3, 1.2), 1), round(rng.uniform(25, 50)))
    return Lead(x.astype(np.float32), labels)


def _leads(train: Dataset, data: DataSettings, data_set: str) -> Iterator[tuple[int, Lead]]:
    """Each ECG lead of the data set's training records, with the number of its record."""
    fs, used = train.spec.fs or 0, set(train.index["record"].tolist())
    numbers = {name: number for name, number in record_names(train, data_set).items() if number in used}
    names = dict.fromkeys(lead for record in records_again(data, numbers) for lead in record.recording.leads)
    # A data set may annotate each lead by itself, and gives the annotations of the one that it is asked for.
    for name in filter(is_ecg, names):
        for record in records_again(data.model_copy(update={"leads": (name,), "fallback_leads": ()}), numbers):
            if name in record.recording.leads:
                signal = record.recording.signal[:, [record.recording.leads.index(name)]]
                whole = labelled_examples(record, signal, train.spec, train.targets, {WAVES.name: WAVES})
                x, labels = whole.signal[:, 0], whole.position_labels[WAVES.name]
                known = np.flatnonzero(labels)
                within = slice(known[0], known[-1] + 1) if len(known) else slice(0)
                weight = _OWN_LEAD_WEIGHT if find_lead([name], train.spec.leads[0]) is not None else 1
                lead = Lead(x[within] / qrs_height(x, fs), labels[within])
                yield from [(numbers[record.name], lead)] * weight * (len(known) > fs)


def _part(lead: Lead, size: float, rng: np.random.Generator) -> Lead:
    start = rng.integers(max(1, len(lead.labels) - round(size)))
    return Lead(*(values[start : start + round(size)] for values in lead))


class _Pieces(NamedTuple):
    """A lead as its waves and the stretches between them. Each array has an entry for each such piece."""

    starts: np.ndarray
    stops: np.ndarray
    kinds: np.ndarray
    # Whether it lies between a T wave and the next wave, and so takes up the changes of rate.
    resting: np.ndarray
    # Whether its beat is to come early, and to be wide too.
    early: np.ndarray
    wide: np.ndarray

    def factors(self, spreads: dict[int, float], rng: np.random.Generator) -> np.ndarray:
        """One random factor for all pieces of each kind in `spreads`, and 1 for the others."""
        return np.select([self.kinds == kind for kind in spreads], rng.lognormal(0, list(spreads.values())), 1)


def _reshaped(lead: Lead, fs: float, rng: np.random.Generator) -> Lead:
    """Reshape a lead's waves as another heart might give them, by one of the `_VARIANTS`.

    Some beats become early or wide.
    """
    starts = np.flatnonzero(np.diff(lead.labels, prepend=-1))
    stops, kinds = np.append(starts[1:], len(lead.labels)), lead.labels[starts]
    resting = (kinds == _NONE) & (np.roll(kinds, 1) == _T)
    beat, variant = np.cumsum(resting), rng.choice(list(_VARIANTS), p=list(_VARIANTS.values()))
    early = (rng.random(beat[-1] + 1) < rng.choice([0, 0.25], p=[0.6, 0.4]))[beat]
    wide = early & (rng.random(beat[-1] + 1) < 0.6)[beat]
    pieces = _Pieces(starts, stops, kinds, resting, early, wide)
    lead = _with_other_heights(lead, pieces, variant, rng)
    x, labels = _stretched(lead, np.repeat(_length_factors(pieces, variant, fs, rng), stops - starts))
    if variant == "fast":
        x, labels = _with_p_on_t(Lead(x, labels), round(rng.uniform(0, 0.025) * fs))
    fibrillation = log_uniform(rng, 0.005, 0.1) if variant == "AF" else 0
    return Lead(x + atrial_waves(np.full(len(x), fibrillation), 0, fs, rng), labels)


def _with_other_heights(lead: Lead, pieces: _Pieces, variant: str, rng: np.random.Generator) -> Lead:
    x, labels = lead.signal.copy(), lead.labels.copy()
    starts, stops, kinds, _, early, wide = pieces
    heights = pieces.factors({_P: 0.4, _T: 0.4}, rng) * np.where((kinds == _T) & (rng.random() < 0.15), -1, 1)
    heights[early & (kinds == _P)] *= rng.choice([1, -0.8])
    heights[(kinds == _P) & (wide | (variant in ("AF", "no P", "fast, no P")))] = 0
    if variant == "fast":  # a shallow or inverted T wave is the hardest to tell from the P wave after it
        heights[kinds == _T] *= log_uniform(rng, 0.15, 1) * rng.choice([1, -1], p=[0.6, 0.4])
    heights[(kinds == _T) & ~wide & (variant == "no T")] = 0
    tallest = np.array([np.abs(x[a:b] - x[a]).argmax() + a for a, b in zip(starts, stops, strict=True)])
    size, turned = log_uniform(rng, 0.7, 2), rng.choice([1, -1])
    for at in np.flatnonzero(np.isin(kinds, (_P, _QRS, _T))):
        wave = slice(starts[at], stops[at])
        if wide[at] and kinds[at] == _QRS:
            heights[at], upward = size * turned, turned * np.sign(x[tallest[at]] - x[starts[at]])
            _lay_opposite_t_wave(x, starts[at:], stops[at:], kinds[at:], -upward * size * rng.uniform(0.1, 0.5))
        x[wave] += (0 if wide[at] and kinds[at] == _T else heights[at] - 1) * levelled(x[wave])
        labels[wave] = kinds[at] if heights[at] else _NONE
    return Lead(x, labels)


def _length_factors(pieces: _Pieces, variant: str, fs: float, rng: np.random.Generator) -> np.ndarray:
    starts, stops, kinds, resting, early, wide = pieces
    factors, widened = pieces.factors({_NONE: 0.25, _P: 0.1, _QRS: 0.12, _T: 0.1}, rng), wide & (kinds == _QRS)
    factors[resting] = log_uniform(rng, 0.15, 1.8) * rng.lognormal(0, 0.7 if variant == "AF" else 0.1, resting.sum())
    if variant == "long PR":
        segments = (kinds == _NONE) & (np.roll(kinds, 1) == _P)
        factors[segments] = rng.uniform(0.08, 0.36) * fs / (stops - starts)[segments]
    if variant.startswith("fast"):
        factors = _at_a_fast_rate(pieces, factors * (stops - starts) / fs, rng) * fs / (stops - starts)
    factors[widened] *= np.clip(rng.uniform(0.13, 0.2) * fs / (stops - starts)[widened], 1, 2.5)
    factors[early & resting | wide & np.isin(kinds, (_NONE, _P))] *= rng.uniform(0.05, 0.5)
    return factors


def _at_a_fast_rate(pieces: _Pieces, seconds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The seconds of each piece at 110 to 215 beats a minute, with a PR and a QT that suit the rate."""
    kinds, seconds = pieces.kinds, seconds.copy()

    def usual(*masks: np.ndarray) -> float:
        return sum(float(np.median(seconds[mask])) for mask in masks if mask.any())

    rr, pr = log_uniform(rng, 0.28, 0.55), rng.uniform(0.085, 0.14)
    qt = rng.uniform(0.36, 0.46) * np.sqrt(rr)
    seconds[kinds == _QRS] *= rng.uniform(0.55, 1)
    for wave, before, total in ((_P, _P, pr), (_T, _QRS, max(qt - usual(kinds == _QRS), 0.1))):
        own, segment = kinds == wave, (kinds == _NONE) & (np.roll(kinds, 1) == before)
        seconds[own | segment] *= total / (usual(own, segment) or total)
    seconds[pieces.resting] = max(rr - pr - qt, 0.002)
    return seconds


def _with_p_on_t(lead: Lead, overlap: int) -> Lead:
    """Start each P wave that follows a T wave at once `overlap` samples before that ends. The overlap counts as T."""
    x, labels, kept = lead.signal.copy(), lead.labels, np.ones(len(lead.labels), bool)
    for start in np.flatnonzero(np.diff((labels == _P).astype(int)) > 0) + 1:
        if overlap + 2 <= start < len(x) - overlap and labels[start - 2] == _T:
            x[start - overlap : start] += x[start : start + overlap] - x[start]
            kept[start : start + overlap] = False
    return Lead(x[kept], labels[kept])


def _lay_opposite_t_wave(
    x: np.ndarray, starts: np.ndarray, stops: np.ndarray, kinds: np.ndarray, height: float
) -> None:
    """Scale to `height` the T wave that follows the first of these stretches, which is a complex."""
    for at in np.flatnonzero(kinds[:3] == _T):
        wave = levelled(x[starts[at] : stops[at]])
        x[starts[at] : stops[at]] += (height / (wave[np.abs(wave).argmax()] or 1) - 1) * wave


def _stretched(lead: Lead, factors: np.ndarray) -> Lead:
    """Stretch each sample, with its label, by its factor."""
    times = np.cumsum(factors) - factors / 2
    places = source_places(np.arange(0.5, times[-1]), np.arange(len(times)), times)
    return Lead(at_places(lead.signal, places), lead.labels.take(np.round(places).astype(np.int64), mode="clip"))
