"""The MIT-BIH Atrial Fibrillation Database: ten-hour records with marked rhythms. Its beats are not audited."""

from ecgjax.recordings import Recording
from ecgjax.recordings.wfdb import Annotations
from ecgjax.sources.annotated_folder import FILES, AnnotatedFolder
from ecgjax.sources.labelled_record import Spans
from ecgjax.sources.positions import RHYTHM, rhythm_spans
from ecgjax.sources.source import Download, Source


def _positions(recording: Recording, marks: Annotations) -> dict[str, list[Spans]]:
    return {"rhythm": rhythm_spans(marks)}


_FOLDER = AnnotatedFolder(_positions)
SOURCE = Source(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(RHYTHM,),
    credit="MIT-BIH Atrial Fibrillation Database (Moody and Mark 1983; ODC-By 1.0)",
    download=Download("afdb/1.0.0", FILES),
    defaults={"cut": "segment"},
    any_lead=True,
)
