"""The MIT-BIH Supraventricular Arrhythmia Database: half hours with N, S and V beats. Rhythms are not annotated."""

import numpy as np
from scipy import ndimage

from ecgjax.datasets.annotated_folder import FILES, AnnotatedFolder
from ecgjax.datasets.beat_classes import BEAT_LABEL_SETS
from ecgjax.datasets.dense_labels import BEATS, RHYTHM, beat_spans, throughout
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import Spans
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations

_NEAR_SECONDS, _NEAR_BEATS, _IRREGULAR = 8, 20, 0.08


def _positions(recording: Recording, annotations: Annotations) -> dict[str, list[Spans]]:
    """Label a record's positions.

    Its beats rule some rhythms out: VF everywhere, and AF near an S beat, which needs a rhythm to be early in.
    """
    early, near = (
        annotations.samples[(annotations.symbols == "S") & ~_may_be_af(annotations)],
        _NEAR_SECONDS * recording.fs,
    )
    rhythm = [throughout(recording, "other", "AF", "VT"), Spans(early - near, early + near, ("other", "VT"))]
    return {"beats": beat_spans(recording, annotations), "rhythm": rhythm}


def _may_be_af(annotations: Annotations) -> np.ndarray:
    """Say for each beat whether the normal beats around it are irregular too. Some records mark S beats in AF."""
    normal, changes = annotations.symbols == "N", np.zeros(len(annotations.samples))
    changes[1:-1] = np.abs(np.diff(np.log(np.maximum(np.diff(annotations.samples), 1))))
    between_normal = np.roll(normal, 1) & normal & np.roll(normal, -1)
    votes = between_normal * np.where(changes > _IRREGULAR, 1.0, -1.0)
    return ndimage.uniform_filter1d(votes, 2 * _NEAR_BEATS + 1) * (2 * _NEAR_BEATS + 1) > 1.5


_FOLDER = AnnotatedFolder(_positions)
DATASET = DatasetInfo(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(*BEAT_LABEL_SETS, BEATS, RHYTHM),
    credit="MIT-BIH Supraventricular Arrhythmia Database (Greenwald 1990; ODC-By 1.0)",
    download=Download("svdb/1.0.0", FILES),
    any_lead=True,
)
