"""Score episodes against annotated rhythms: by their seconds, and by whether each is found at all."""

from typing import Any, NamedTuple

import numpy as np

from ecgjax.datasets.beat_classes import AAMI_CLASSES, beat_labels
from ecgjax.datasets.labelled_record import Spans
from ecgjax.evaluation.metrics import ratio
from ecgjax.io.wfdb import Annotations
from ecgjax.signals.spans import NO_SPANS, covered, lengths, merged, overlaps, spans, without


class Truth(NamedTuple):
    """The `[spans, 2]` of samples in which a kind of episode is there, and in which it is known not to be."""

    present: np.ndarray
    absent: np.ndarray


def rhythm_truth(rhythms: list[Spans], kind: str, length: int) -> Truth:
    """A later one of the `rhythms` covers an earlier one."""
    present = absent = NO_SPANS
    for starts, stops, classes in rhythms:
        these = merged([np.clip(np.column_stack([starts, stops]), 0, length)])
        present = merged([present, these]) if classes == (kind,) else without(present, these, length)
        absent = without(absent, these, length) if kind in classes else merged([absent, these])
    return Truth(present[lengths(present) > 0], absent)


def pause_truth(annotations: Annotations, shortest: float, length: int) -> Truth:
    """The intervals of `shortest` samples or more between annotated beats. Where there is flutter, nothing is known."""
    if len(annotations.samples) < 2:
        return Truth(NO_SPANS, NO_SPANS)
    intervals, flutter = (
        np.column_stack([annotations.samples[:-1], annotations.samples[1:]]),
        np.minimum(annotations.flutter, length),
    )
    long = lengths(intervals) >= shortest
    present = intervals[long & ~overlaps(intervals[:, 0], intervals[:, 1], flutter)]
    return Truth(present, merged([intervals[~long]]))


def svt_truth(annotations: Annotations, fewest: int, longest_interval: float) -> Truth:
    """The runs of `fewest` or more fast S beats. Where every beat is marked N, as in cudb, nothing is known."""
    early = beat_labels(annotations.symbols, "aami") == AAMI_CLASSES.index("S")
    if not (annotations.symbols != "N").any():
        return Truth(NO_SPANS, NO_SPANS)
    samples = annotations.samples
    runs = spans(early[1:] & (np.diff(samples) < longest_interval)) + np.array([1, 0])
    present = samples[runs[lengths(runs) + 1 >= fewest]]
    return Truth(present, without(samples[None, [0, -1]], present, samples[-1]))


def episode_counts(truth: Truth, found: np.ndarray, fs: float) -> np.ndarray:
    """Count the true episodes, those of them found, those called, and those of them true.

    The result is `[2, 4]`: in seconds, and in episodes.

    What is called where the truth is not known does not count.
    """
    right, wrong = (covered(found[:, 0], found[:, 1], some) for some in truth)
    seconds = np.array([lengths(truth.present).sum(), right.sum(), (right + wrong).sum(), right.sum()]) / fs
    hits = overlaps(truth.present[:, 0], truth.present[:, 1], found)
    return np.stack([seconds, [len(hits), hits.sum(), (right + wrong > 0).sum(), (right > 0).sum()]])


def episode_scores(counts: np.ndarray) -> dict[str, Any]:
    return {
        unit: {"support": true, "called": called, "sensitivity": ratio(hits, true), "precision": ratio(right, called)}
        for unit, (true, hits, called, right) in zip(
            ("seconds", "episodes"), (counts[0], counts[1].astype(int)), strict=True
        )
    }
