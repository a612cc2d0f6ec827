"""Hours of augmented recordings, for a run that learns beats, rhythms and noise at each position."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ecgjax.augment import artefacts
from ecgjax.augment.artefacts import CLEAN, NOISY, Noises
from ecgjax.augment.copies import as_record, sampling_weights
from ecgjax.augment.excerpt import NO_BEAT, LabelledExcerpt, log_uniform, qrs_height, swings
from ecgjax.augment.other_signals import no_ecg
from ecgjax.augment.retiming import can_be_retimed, retimed, ventricular_donors
from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_records import records_again
from ecgjax.data.loading import record_names
from ecgjax.data.windowing import at_rate
from ecgjax.datasets import dataset_info, each_dataset
from ecgjax.datasets.dense_labels import BEATS, RHYTHM, SIGNAL_TARGETS
from ecgjax.datasets.resting_rhythms import RHYTHM_COLUMN
from ecgjax.io.leads import is_ecg, is_other
from ecgjax.signals.resampling import resample
from ecgjax.terminal import progress

_LONG_SECONDS, _SHORT_FRACTION = 240, 0.45
_RETIMED_FRACTION = 0.5
# The fraction of excerpts that get loud noise. It is less for those shorter than this, which one burst would fill.
_LOUD_FRACTION, _LOUD_SECONDS = 0.45, 25
_SECONDS_BETWEEN_LOST_CONTACTS = 300
# So many V beats are taken from an excerpt, and so many excerpts from even the shortest record.
_DONORS_EACH, _FEWEST_EXCERPTS = 6, 3
# In a record with VF, this fraction of the excerpts is centred on it.
_VF_FRACTION = 0.3
# The hours of signals that are no ECG, as a fraction of the others.
_NO_ECG_FRACTION = 0.025
# Where records name their rhythm, each rhythm is drawn in proportion to this power of its records' length.
_RHYTHM_POWER = 0.25


def augmented_recordings(
    train: Dataset, data: DataSettings, hours: float, seed: list[int], recorded_noise: bool = True
) -> Iterator[Dataset]:
    """Yield augmented excerpts of the records that have an example in `train`. Each data set gives its fraction."""
    assert train.spec.fs is not None
    fs, rng = train.spec.fs, np.random.default_rng(seed)
    noises = artefacts.training_noises(data, fs, recorded_noise, rng)
    by_dataset = train.rows_by_dataset()
    records = {name: np.unique(train.index["record"][rows]) for name, rows in by_dataset.items()}
    channels = {number: rest for name in records for number, rest in _other_channels(train, data, name, records[name])}
    others = {number: rest.leads for number, rest in channels.items() if rest.leads.size}
    not_ecgs = [x for rest in channels.values() for x in rest.not_ecgs]
    donors = _donors(train, others, rng)
    with progress("augmenting recordings", round(hours * 3600)) as advance:
        for name, fraction in sampling_weights(train, data).items():
            chances, seconds, without_ecg = _chances(train, records[name]), 0.0, 0.0
            while seconds < fraction * hours * 3600:
                number = rng.choice(records[name], p=chances)
                if without_ecg < _NO_ECG_FRACTION * seconds:
                    excerpt = artefacts.through_another_amplifier(no_ecg(not_ecgs, fs, rng), rng)
                    without_ecg += excerpt.seconds
                else:
                    excerpt = _augmented(_excerpt(train, number, others.get(number), rng), noises, donors, rng)
                seconds += excerpt.seconds
                advance(round(excerpt.seconds))
                labels = {target: getattr(excerpt, target) for target in SIGNAL_TARGETS}
                yield as_record(excerpt.signal, labels, train, number)


class _OtherChannels(NamedTuple):
    """The channels of a record that the run does not read: `[time, leads]` of ECG, and each `[time]` that is none."""

    leads: np.ndarray
    not_ecgs: list[np.ndarray]


def _other_channels(
    train: Dataset, data: DataSettings, name: str, wanted: np.ndarray
) -> Iterator[tuple[int, _OtherChannels]]:
    assert train.spec.fs is not None
    settings, kept = each_dataset(data)[name], set(wanted.tolist())
    if dataset_info(settings).one_lead:
        return
    numbers = {own: number for own, number in record_names(train, name).items() if number in kept}
    for record in records_again(settings, numbers):
        number, recording = numbers[record.name], record.recording
        own = train.signal[train.edges[number] : train.edges[number + 1], 0]
        channels = zip(recording.leads, at_rate(recording.signal, recording.fs, train.spec.fs).T, strict=True)
        live = {lead: x for lead, x in channels if np.ptp(x) > 0}
        leads = [x for lead, x in live.items() if is_ecg(lead) and not np.allclose(x, own)]
        yield number, _OtherChannels(np.array(leads).T, [x.copy() for lead, x in live.items() if is_other(lead)])


def _chances(train: Dataset, records: np.ndarray) -> np.ndarray:
    """How likely each record is to be drawn: by its length, and more if its rhythm is rare."""
    lengths = np.diff(train.edges)[records].astype(np.float64)
    if RHYTHM_COLUMN in train.columns:
        _, rhythms = np.unique(train.columns[RHYTHM_COLUMN][records], return_inverse=True)
        lengths *= np.bincount(rhythms, lengths)[rhythms] ** (_RHYTHM_POWER - 1)
    return lengths / lengths.sum()


def _donors(train: Dataset, others: dict[int, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """V beats to put among other patients' beats, from several excerpts of each record that has some."""
    found = []
    for number in np.unique(train.index["record"]):
        labels = train.position_labels["beats"][train.edges[number] : train.edges[number + 1]]
        if (labels == BEATS.bits("V")).any():
            for _ in range(max(_FEWEST_EXCERPTS, len(labels) // (_LONG_SECONDS * round(train.spec.fs or 1)))):
                found.append(ventricular_donors(_excerpt(train, number, others.get(number), rng), _DONORS_EACH, rng))
    return np.concatenate(found) if found else np.empty(0)


def _excerpt(train: Dataset, number: int, others: np.ndarray | None, rng: np.random.Generator) -> LabelledExcerpt:
    """Minutes of a record, or as little as a watch takes, seen from some angle. Its usual complex has a height of 1."""
    assert train.spec.fs is not None
    fs, first, length = train.spec.fs, train.edges[number], train.edges[number + 1] - train.edges[number]
    short = length > _LONG_SECONDS * fs and rng.random() < _SHORT_FRACTION
    size = min(length, round(fs * (rng.choice([30, 30, log_uniform(rng, 8, 60)]) if short else _LONG_SECONDS)))
    in_vf = np.flatnonzero(train.position_labels[RHYTHM.name][first : first + length] == RHYTHM.bits("VF"))
    centre = rng.choice(in_vf) if len(in_vf) and rng.random() < _VF_FRACTION else rng.integers(length)
    start = int(np.clip(centre - size // 2, 0, length - size))
    within = slice(first + start, first + start + size)
    own = train.signal[within, 0]
    if others is not None and others.shape[1] > 2 and rng.random() < 0.75:  # of many leads, any may be the first
        own = others[start : start + size, rng.integers(others.shape[1])]
    labels = (np.array(train.position_labels[name][within]) for name in SIGNAL_TARGETS)
    excerpt = LabelledExcerpt(own / qrs_height(own, fs), fs, *labels)
    if others is not None:
        other = others[start : start + size, rng.integers(others.shape[1])]
        angle = rng.choice([rng.normal(0, 0.2), rng.normal(np.pi / 2, 0.2), rng.uniform(0, np.pi)], p=[0.45, 0.2, 0.35])
        mixed = (np.cos(angle) * excerpt.signal + np.sin(angle) * other / qrs_height(other, fs)).astype(np.float32)
        turned = replace(excerpt, signal=mixed / qrs_height(mixed, fs))
        excerpt = turned if _contrast(turned) > min(4, 0.7 * _contrast(excerpt)) else excerpt
    return _with_what_is_seen(excerpt)


def _contrast(excerpt: LabelledExcerpt) -> float:
    """How far the complexes stand above the signal between them."""
    swing, beats = swings(excerpt.signal, excerpt.fs), excerpt.annotated_beats().samples
    return float((np.median(swing[beats]) if len(beats) else 1) / (np.quantile(swing, 0.3) + 1e-6))


def _with_what_is_seen(excerpt: LabelledExcerpt) -> LabelledExcerpt:
    """Cardiologists annotated beats by all leads. This one is readable where it shows them, and else it is not."""
    fs, beats = excerpt.fs, excerpt.annotated_beats().samples
    if len(beats) < 5:
        return _with_doubted_noise_label(excerpt)
    swing, everywhere = swings(excerpt.signal, fs), np.arange(len(excerpt.signal))
    heights = swing[beats] / (np.median(swing[beats]) + 1e-6)
    nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2, everywhere)
    around = ndimage.median_filter(heights, 3)
    between = np.quantile(swing.take(beats[:, None] + np.arange(-round(fs), round(fs), 8), mode="clip"), 0.3, axis=1)
    plain = (around > 0.2) & (ndimage.median_filter(swing[beats], 5) > 2 * between)
    seen = np.select([around < 0.07, plain], [NOISY, CLEAN], 0).astype(np.uint8)
    noise = np.where((excerpt.noise == 0) & (excerpt.beats > 0), seen[nearest], excerpt.noise)
    hidden = (heights < 0.1)[nearest] & (excerpt.beats != NO_BEAT)
    return replace(excerpt, beats=excerpt.beats * ~hidden, noise=noise)


def _with_doubted_noise_label(excerpt: LabelledExcerpt) -> LabelledExcerpt:
    """A recording that is called readable as a whole has noisy seconds, and one that is called noisy has calm ones."""
    if not ((excerpt.rhythm & RHYTHM.bits("VT", "VF") == 0) & (excerpt.noise > 0)).all():
        return excerpt
    every = round(excerpt.fs / 16)
    unrest = ndimage.percentile_filter(swings(excerpt.signal, excerpt.fs)[::every], 30, 25).repeat(every)
    doubted = np.where(excerpt.noise == CLEAN, unrest[: len(excerpt.noise)] > 0.3, unrest[: len(excerpt.noise)] < 0.1)
    return replace(excerpt, noise=excerpt.noise * ~doubted)


def _augmented(
    excerpt: LabelledExcerpt, noises: Noises, donors: np.ndarray, rng: np.random.Generator
) -> LabelledExcerpt:
    if rng.random() < _RETIMED_FRACTION and can_be_retimed(excerpt):
        excerpt = retimed(excerpt, donors, rng)
    excerpt = _at_speed(excerpt, rng.choice([14, 15, 16, 16, 17, 18, 19]) / 16)
    excerpt = artefacts.with_noise(excerpt, noises, _LOUD_FRACTION * min(1, excerpt.seconds / _LOUD_SECONDS), rng)
    for _ in range(rng.poisson(excerpt.seconds / _SECONDS_BETWEEN_LOST_CONTACTS)):
        excerpt = artefacts.with_lost_contact(excerpt, noises, rng)
    return artefacts.through_another_amplifier(excerpt, rng)


def _at_speed(excerpt: LabelledExcerpt, speed: float) -> LabelledExcerpt:
    signal = resample(excerpt.signal, excerpt.fs * speed, excerpt.fs)
    places = np.minimum(np.round(np.arange(len(signal)) * speed).astype(np.int64), len(excerpt.signal) - 1)
    return LabelledExcerpt(signal, excerpt.fs, excerpt.beats[places], excerpt.rhythm[places], excerpt.noise[places])
