"""A labelled recording as a WFDB annotation file."""

from pathlib import Path

import numpy as np

from ecgjax.io.files import replacing
from ecgjax.io.wfdb.annotations import Annotation, annotation_file
from ecgjax.reading.episodes import spans_of
from ecgjax.reading.result import Reading
from ecgjax.signals.spans import overlaps

# Each kind of episode as a rhythm's note. Where two overlap, the later of this list is marked.
_NOTES = {"AF": "(AFIB", "SVT": "(SVTA", "VT": "(VT", "pause": "(PAUSE", "VF": "(VF"}
_NO_EPISODE = "(N"


def write_annotations(path: Path, reading: Reading) -> None:
    annotations = sorted(
        [*_rhythm_annotations(reading), *_quality_annotations(reading), *_label_annotations(reading)],
        key=lambda annotation: annotation.sample,
    )
    with replacing(path) as scratch:
        scratch.write_bytes(annotation_file(annotations, reading.recording.fs))


def _label_annotations(reading: Reading) -> list[Annotation]:
    """Beats as their symbols. Segments, and classes that are no symbol, go into an annotation's note."""
    labels = reading.rows.labels.tolist()
    symbols = reading.rows.symbols.tolist() if reading.rows.by_beat else ['"'] * len(labels)
    plain = {
        label: "".join(filter(str.isprintable, label.encode("ascii", "replace").decode()))[:255] for label in {*labels}
    }
    # A comment at sample 0 would be taken for one of the file's own definitions, which readers do not return.
    samples = reading.rows.samples if reading.rows.by_beat else np.maximum(reading.rows.samples, 1)
    annotations = zip(samples.tolist(), symbols, labels, strict=True)
    return [
        Annotation(sample, symbol, "" if symbol == label else plain[label]) for sample, symbol, label in annotations
    ]


def _quality_annotations(reading: Reading) -> list[Annotation]:
    """A `~` where each span starts in which no beat was sought, and one where it ends. To `bxb` it is a shutdown."""
    unreadable = reading.beats.unreadable
    return [
        annotation
        for start, stop in unreadable.spans.tolist()
        for annotation in (Annotation(start, "~", subtype=-1), Annotation(min(stop, unreadable.length - 1), "~"))
    ]


def _rhythm_annotations(reading: Reading) -> list[Annotation]:
    """A `+` at each change of rhythm. VF also lies between `[` and `]`, by which WFDB's programs know it."""
    fs, length = reading.recording.fs, len(reading.recording.signal)
    by_kind = {kind: np.round(spans_of(reading.rhythm.episodes, kind) * fs).astype(np.int64) for kind in _NOTES}
    for kind in ("SVT", "VT"):
        by_kind[kind][:, 1] += 1  # so that its last beat is inside it
    edges = np.unique(np.concatenate([some.ravel() for some in by_kind.values()]))
    changes = edges[edges < length]
    notes = np.full(len(changes), _NO_EPISODE, object)
    for kind, note in _NOTES.items():
        notes[overlaps(changes, changes + 1, by_kind[kind])] = note
    annotations = [Annotation(sample, "+", note) for sample, note in zip(changes.tolist(), notes, strict=True)]
    for start, stop in by_kind["VF"].tolist():
        annotations += [Annotation(start, "["), Annotation(min(stop, length - 1), "]")]
    return annotations
