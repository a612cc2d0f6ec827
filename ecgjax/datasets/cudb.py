"""The Creighton University Ventricular Tachyarrhythmia Database: eight minutes around the onset of VF."""

from ecgjax.datasets.annotated_folder import FILES, AnnotatedFolder
from ecgjax.datasets.dense_labels import BEATS, NOISE, RHYTHM, beat_spans, throughout
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import Spans
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations


def _positions(recording: Recording, annotations: Annotations) -> dict[str, list[Spans]]:
    """Label a record's positions.

    The database marks every beat N, whatever its class, and of the rhythms reliably only VF.
    """
    starts, stops = annotations.flutter.T
    return {
        "beats": beat_spans(recording, annotations, knows_classes=False),
        "rhythm": [throughout(recording, "other", "AF", "VT"), Spans(starts, stops, ("VF",))],
        "noise": [Spans(starts, stops, ("clean",))],
    }


_FOLDER = AnnotatedFolder(_positions)
DATASET = DatasetInfo(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(RHYTHM, BEATS, NOISE),
    credit="Creighton University Ventricular Tachyarrhythmia Database (Nolle et al. 1986; ODC-By 1.0)",
    download=Download("cudb/1.0.0", FILES),
    defaults={"cut": "segment"},
    any_lead=True,
    one_lead=True,
)
