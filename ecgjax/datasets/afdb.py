"""The MIT-BIH Atrial Fibrillation Database: ten-hour records with annotated rhythms. Its beats are not audited."""

from ecgjax.datasets.annotated_folder import FILES, AnnotatedFolder
from ecgjax.datasets.dense_labels import RHYTHM, rhythm_spans
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import Spans
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations


def _positions(recording: Recording, annotations: Annotations) -> dict[str, list[Spans]]:
    return {"rhythm": rhythm_spans(annotations)}


_FOLDER = AnnotatedFolder(_positions)
DATASET = DatasetInfo(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(RHYTHM,),
    credit="MIT-BIH Atrial Fibrillation Database (Moody and Mark 1983; ODC-By 1.0)",
    download=Download("afdb/1.0.0", FILES),
    defaults={"cut": "segment"},
    any_lead=True,
)
