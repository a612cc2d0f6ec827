"""The MIT-BIH Arrhythmia Database: 48 half hours in which cardiologists annotated every beat and rhythm."""

from pathlib import Path

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import FILES, AnnotatedFolder, beats_and_rhythms
from ecgjax.datasets.beat_classes import BEAT_LABEL_SETS
from ecgjax.datasets.dense_labels import BEATS, RHYTHM, WAVES, wave_spans
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import Spans, Unread
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations
from ecgjax.terminal import log

_RECORDS = tuple(
    str(number)
    for number in (*range(100, 125), *range(200, 235))
    if number not in (110, 120, 204, 206, 211, 216, 218, 224, 225, 226, 227, 229)
)


def _positions(recording: Recording, annotations: Annotations) -> dict[str, list[Spans]]:
    return beats_and_rhythms(recording, annotations) | {"waves": wave_spans(recording, annotations)}


# Two tapes come from one man. A subfolder of PhysioNet's copy has extracts of the same tapes, and is not read.
_FOLDER = AnnotatedFolder(_positions, patients={"202": "201"})


def _records(folder: Path, data: DataSettings) -> dict[str, Unread]:
    present = _FOLDER.names(folder, data)
    if not data.records and len(present) < len(_RECORDS):
        log.warning("%s has %d of MIT-BIH's %d records.", folder, len(present), len(_RECORDS))
    return _FOLDER.records(folder, data)


DATASET = DatasetInfo(
    records=_records,
    record_names=lambda folder, data: {*_RECORDS, *(path.stem for path in folder.glob("*.hea"))},
    label_sets=(*BEAT_LABEL_SETS, BEATS, RHYTHM, WAVES),
    credit="MIT-BIH Arrhythmia Database (Moody and Mark 2001; ODC-By 1.0), labelled by cardiologists",
    download=Download("mitdb/1.0.0", FILES),
    stand_in="wfdb",
)
