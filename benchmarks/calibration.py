"""How often a beat's label is right, beside the probability that `predict` gave it."""

from argparse import Namespace
from itertools import pairwise

import numpy as np

from benchmarks.held_out import held_out_records
from benchmarks.timing import heading, row
from ecgjax.datasets.beat_classes import beat_labels
from ecgjax.evaluation.matching import match
from ecgjax.workflows.predictor import Predictor

_CLASSES, _EDGES = "NSV", (0, 0.7, 0.9, 0.99, 1)


def run(options: Namespace) -> None:
    predictor, parts = Predictor(options.model), []
    for record in held_out_records(predictor.run):
        reading, annotations = predictor.label(record.recording, None, None), record.annotations
        assert annotations is not None
        partners = match(reading.rows.samples, annotations.samples, 0.15 * record.recording.fs)
        true = np.where(partners < 0, -1, beat_labels(annotations.symbols, "aami")[partners])
        # An F or Q beat may be called anything.
        counted = reading.rows.sure & (true < len(_CLASSES))
        parts.append((reading.rows.probabilities[counted], true[counted]))
    p, true = map(np.concatenate, zip(*parts, strict=True))
    print("\nThe mean probability / the share that is right, in %, and the number of beats.")
    heading("label", *(f"{low} to {high}" for low, high in pairwise(_EDGES)))
    for number, name in enumerate(_CLASSES):
        own, cells = p[:, number], []
        for low, high in pairwise(_EDGES):
            rows = (p.argmax(1) == number) & (own > low) & (own <= high)
            shares = (
                f"{100 * own[rows].mean():.1f} / {100 * (true[rows] == number).mean():.1f}" if rows.any() else "none"
            )
            cells.append(f"{shares} ({rows.sum():,})")
        row(name, *cells)
