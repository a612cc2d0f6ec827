"""The MIT-BIH Normal Sinus Rhythm Database: day-long records of people with no significant arrhythmia."""

from ecgjax.datasets.annotated_folder import FILES, AnnotatedFolder
from ecgjax.datasets.beat_classes import BEAT_LABEL_SETS
from ecgjax.datasets.dense_labels import BEATS, RHYTHM, beat_spans, throughout
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import Spans
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations


def _positions(recording: Recording, annotations: Annotations) -> dict[str, list[Spans]]:
    return {"beats": beat_spans(recording, annotations), "rhythm": [throughout(recording, "other")]}


_FOLDER = AnnotatedFolder(_positions)
DATASET = DatasetInfo(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(*BEAT_LABEL_SETS, BEATS, RHYTHM),
    credit="MIT-BIH Normal Sinus Rhythm Database (ODC-By 1.0)",
    download=Download("nsrdb/1.0.0", FILES),
    any_lead=True,
)
