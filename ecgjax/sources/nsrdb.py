"""The MIT-BIH Normal Sinus Rhythm Database: day-long records of people with no significant arrhythmia."""

from ecgjax.recordings import Recording
from ecgjax.recordings.wfdb import Annotations
from ecgjax.sources.annotated_folder import FILES, AnnotatedFolder
from ecgjax.sources.beat_classes import BEAT_LABEL_SETS
from ecgjax.sources.labelled_record import Spans
from ecgjax.sources.positions import BEATS, RHYTHM, beat_spans, throughout
from ecgjax.sources.source import Download, Source


def _positions(recording: Recording, marks: Annotations) -> dict[str, list[Spans]]:
    return {"beats": beat_spans(recording, marks), "rhythm": [throughout(recording, "other")]}


_FOLDER = AnnotatedFolder(_positions)
SOURCE = Source(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(*BEAT_LABEL_SETS, BEATS, RHYTHM),
    credit="MIT-BIH Normal Sinus Rhythm Database (ODC-By 1.0)",
    download=Download("nsrdb/1.0.0", FILES),
    any_lead=True,
)
