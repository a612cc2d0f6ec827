"""The MIT-BIH Malignant Ventricular Ectopy Database: half hours with annotated rhythms and noise, and no beats."""

from ecgjax.datasets.annotated_folder import FILES, AnnotatedFolder
from ecgjax.datasets.dense_labels import BEATS, NOISE, RHYTHM, beats_of_vt, noise_spans, rhythm_spans
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import Spans
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations


def _positions(recording: Recording, annotations: Annotations) -> dict[str, list[Spans]]:
    return {"rhythm": rhythm_spans(annotations), "noise": noise_spans(annotations), "beats": beats_of_vt(annotations)}


_FOLDER = AnnotatedFolder(_positions)
DATASET = DatasetInfo(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(RHYTHM, NOISE, BEATS),
    credit="MIT-BIH Malignant Ventricular Ectopy Database (Greenwald 1986; ODC-By 1.0)",
    download=Download("vfdb/1.0.0", FILES),
    defaults={"cut": "segment"},
    any_lead=True,
)
