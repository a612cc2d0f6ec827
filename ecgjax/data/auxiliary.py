"""Targets that need no labels: a record's own median beat, and the faults of electrodes that training plants."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ecgjax.data.dataset import Dataset
from ecgjax.io.derived_leads import independent_columns
from ecgjax.io.electrodes import WIRINGS
from ecgjax.signals.consensus import consensus_beats
from ecgjax.signals.median_beat import median_beat
from ecgjax.targets import MEDIAN_BEAT, UNKNOWN, Target

ELECTRODES = Target("electrode-faults", tuple(WIRINGS), auxiliary=True)
# The median beat is given as its means between these times, in ms from the complex: finely there, coarsely elsewhere.
_EDGES_MS = (-260, -200, -160, -120, -80, -50, -30, -10, 10, 30, 50, 70, 100, 140, 180, 220, 260, 300, 350, 400, 460)
# Voltages pass through asinh(x / 0.1 mV), so that small waves count beside the complex.
_LINEAR_MV = 0.1
# The beat is taken from the start of a record, at no lower a rate than shows a complex.
_MOST_SECONDS, _LOWEST_FS = 300, 60


def median_beat_target(leads: Sequence[str]) -> Target:
    """The target `median-beat` of a run with these leads."""
    points = [f"{leads[i]} at {start} ms" for i in independent_columns(leads) for start in _EDGES_MS[:-1]]
    return Target(MEDIAN_BEAT, ("log RR", "log RR variation", *points), "numbers")


def without_beat_points(examples: Dataset) -> Dataset:
    """Keep only the two quantities of rate, where the median beat is the main target."""
    if (target := examples.targets[0]).name != MEDIAN_BEAT:
        return examples
    rate = replace(target, classes=target.classes[:2], means=target.means[:2], deviations=target.deviations[:2])
    labels = examples.example_labels | {MEDIAN_BEAT: examples.labels[:, :2]}
    return replace(examples, targets=(rate, *examples.targets[1:]), example_labels=labels)


def median_beat_label(signal: np.ndarray, fs: float, leads: Sequence[str]) -> np.ndarray:
    """The quantities of `median_beat_target` for `[time, leads]` in mV. Those that cannot be told are NaN."""
    x = np.nan_to_num(signal[: round(_MOST_SECONDS * fs), independent_columns(leads)])
    label = np.full(x.shape[1] * (len(_EDGES_MS) - 1) + 2, np.nan, np.float32)
    if len(x) < 2 * fs or fs < _LOWEST_FS or len(beats := consensus_beats(x, fs)) < 3:
        return label
    rr = np.diff(beats) / fs
    if (beat := median_beat(x, fs, beats, np.median(rr))) is not None:
        means = np.stack([beat.at(start / 1000, stop / 1000 - 1 / fs).mean(0) for start, stop in pairwise(_EDGES_MS)])
        points = np.arcsinh((means - np.median(beat.cycle, 0)) / _LINEAR_MV)
        label[2:] = np.where(x.any(0), points, np.nan).T.ravel()
        label[:2] = np.log([np.median(rr), rr.std() + 0.01])
    return label


def with_electrodes(dataset: Dataset) -> Dataset:
    """The data set with the target `ELECTRODES`. Its labels are unknown until a batch plants the faults."""
    labels = dataset.example_labels | {ELECTRODES.name: np.full(len(dataset), UNKNOWN, np.int32)}
    return replace(dataset, targets=(*dataset.targets, ELECTRODES), example_labels=labels)
