"""The Creighton University Ventricular Tachyarrhythmia Database: eight minutes around the onset of VF."""

from ecgjax.recordings import Recording
from ecgjax.recordings.wfdb import Annotations
from ecgjax.sources.annotated_folder import FILES, AnnotatedFolder
from ecgjax.sources.labelled_record import Spans
from ecgjax.sources.positions import BEATS, NOISE, RHYTHM, beat_spans, throughout
from ecgjax.sources.source import Download, Source


def _positions(recording: Recording, marks: Annotations) -> dict[str, list[Spans]]:
    """It marks every beat N, whatever its class, and of the rhythms reliably only VF."""
    starts, stops = marks.flutter.T
    return {
        "beats": beat_spans(recording, marks, knows_classes=False),
        "rhythm": [throughout(recording, "other", "AF", "VT"), Spans(starts, stops, ("VF",))],
        "noise": [Spans(starts, stops, ("clean",))],
    }


_FOLDER = AnnotatedFolder(_positions)
SOURCE = Source(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(RHYTHM, BEATS, NOISE),
    credit="Creighton University Ventricular Tachyarrhythmia Database (Nolle et al. 1986; ODC-By 1.0)",
    download=Download("cudb/1.0.0", FILES),
    defaults={"cut": "segment"},
    any_lead=True,
    one_lead=True,
)
