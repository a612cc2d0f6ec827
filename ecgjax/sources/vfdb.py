"""The MIT-BIH Malignant Ventricular Ectopy Database: half hours with marked rhythms and noise, and no beats."""

from ecgjax.recordings import Recording
from ecgjax.recordings.wfdb import Annotations
from ecgjax.sources.annotated_folder import FILES, AnnotatedFolder
from ecgjax.sources.labelled_record import Spans
from ecgjax.sources.positions import BEATS, NOISE, RHYTHM, beats_of_vt, noise_spans, rhythm_spans
from ecgjax.sources.source import Download, Source


def _positions(recording: Recording, marks: Annotations) -> dict[str, list[Spans]]:
    return {"rhythm": rhythm_spans(marks), "noise": noise_spans(marks), "beats": beats_of_vt(marks)}


_FOLDER = AnnotatedFolder(_positions)
SOURCE = Source(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(RHYTHM, NOISE, BEATS),
    credit="MIT-BIH Malignant Ventricular Ectopy Database (Greenwald 1986; ODC-By 1.0)",
    download=Download("vfdb/1.0.0", FILES),
    defaults={"cut": "segment"},
    any_lead=True,
)
