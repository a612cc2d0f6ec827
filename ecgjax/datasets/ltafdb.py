"""The Long Term AF Database: 84 day-long records. Only their annotations are downloaded, as real sequences of beats."""

from collections.abc import Iterator

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import AnnotatedFolder, beats_and_rhythms, headers_in
from ecgjax.datasets.dense_labels import BEATS, RHYTHM
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.location import beside
from ecgjax.io.wfdb import Annotations, read_annotations

FS = 128


def annotations(run: DataSettings) -> Iterator[Annotations]:
    """Read each record's beats and rhythms, in samples at `FS`. They are looked for as a further data set of `run`."""
    with DATASET.opened(DataSettings(name="ltafdb", path=beside(run.path, "ltafdb"))) as folder:
        for header in headers_in(folder, subfolders=False).values():
            yield read_annotations(header, "atr", FS)


_FOLDER = AnnotatedFolder(beats_and_rhythms)
DATASET = DatasetInfo(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(BEATS, RHYTHM),
    credit="Long Term AF Database (Petrutiu, Sahakian and Swiryn 2007; ODC-By 1.0)",
    download=Download("ltafdb/1.0.0", r"\w+\.(hea|atr)|RECORDS"),
    defaults={"cut": "segment"},
    any_lead=True,
)
