"""Ectopic beats in strips of 30 s and one lead, with and without recorded noise, beside the false alarms."""

from argparse import Namespace
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.held_out import held_out_records
from benchmarks.timing import heading, row
from ecgjax.datasets.labelled_record import LabelledRecord
from ecgjax.datasets.nstdb import noises
from ecgjax.evaluation.matching import beat_scores, beat_table, paired_symbols
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations
from ecgjax.signals.beat_timing import windows_at
from ecgjax.signals.spans import NO_SPANS, lengths
from ecgjax.workflows.predictor import Predictor

_SECONDS, _APART_SECONDS = 30, 90
_NOISES = {"em": "electrode motion", "ma": "muscle"}
_DECIBELS = (12, 6)


class Strip(NamedTuple):
    signal: np.ndarray
    fs: float
    annotations: Annotations


def run(options: Namespace) -> None:
    predictor = Predictor(options.model)
    strips = [strip for record in held_out_records(predictor.run) for strip in _strips(record)]
    by_rate = {fs: noises(predictor.run.config.data, fs, "test") for fs in {strip.fs for strip in strips}}
    print(f"\n{len(strips)} strips. Sensitivity / precision in %; false alarms in strips that have only N beats.")
    heading("noise", "beats found", "S", "V", "with an S", "with a V", "time unreadable")
    row("none", *scores(predictor, strips))
    for kind, name in _NOISES.items():
        for decibels in _DECIBELS:
            rng = np.random.default_rng(0)
            noisy = [with_noise(strip, by_rate[strip.fs][kind], decibels, rng) for strip in strips]
            row(f"{name}, {decibels} dB", *scores(predictor, noisy))


def _strips(record: LabelledRecord) -> Iterator[Strip]:
    x, fs, annotations = record.recording.signal[:, 0], record.recording.fs, record.annotations
    assert annotations is not None
    size = round(_SECONDS * fs)
    for start in range(0, len(x) - size, round(_APART_SECONDS * fs)):
        within = (annotations.samples >= start) & (annotations.samples < start + size)
        if within.any():
            own = Annotations(annotations.samples[within] - start, annotations.symbols[within], NO_SPANS)
            yield Strip(x[start : start + size], fs, own)


def with_noise(strip: Strip, noise: np.ndarray, decibels: float, rng: np.random.Generator) -> Strip:
    """The ratio is that of the noise stress test: a sine as tall as the QRS complex, to the noise within a second."""
    size, second = len(strip.signal), round(strip.fs)
    start = rng.integers(noise.shape[1] - size)
    added = noise[rng.integers(len(noise)), start : start + size]
    noise_power = added[: size // second * second].reshape(-1, second).var(1).mean()
    complexes = windows_at(strip.signal, strip.annotations.samples, np.arange(-second // 20, second // 20 + 1))
    power = np.median(np.ptp(complexes, axis=1)) ** 2 / 8
    return strip._replace(
        signal=np.float32(strip.signal + added * np.sqrt(power / noise_power / 10 ** (decibels / 10)))
    )


def scores(predictor: Predictor, strips: list[Strip]) -> list[str]:
    tables, unreadable = [], []
    for x, fs, annotations in strips:
        reading = predictor.label(Recording(x[:, None], fs, ("II",)), None, None)
        pairs = paired_symbols(annotations, reading.rows.samples, reading.rows.symbols, fs, 0, len(x))
        tables.append(beat_table(pairs, "bxb"))
        unreadable.append(lengths(reading.beats.unreadable.spans).sum() / len(x))
    total = beat_scores(np.sum(tables, 0))
    called_in_normal = np.array([table.sum(0) for table in tables if not table[1:-1].any()])
    return [
        *(f"{100 * one['sensitivity']:.1f} / {100 * one['precision']:.1f}" for one in total.values()),
        *(f"{share:.1%}" for share in (*(called_in_normal[:, 1:3] > 0).mean(0), np.mean(unreadable))),
    ]
