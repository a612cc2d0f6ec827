"""A user's own folder of annotated WFDB records, with its subfolders."""

from ecgjax.datasets.annotated_folder import AnnotatedFolder, beats_and_rhythms
from ecgjax.datasets.beat_classes import BEAT_LABEL_SETS
from ecgjax.datasets.dense_labels import BEATS, RHYTHM
from ecgjax.datasets.info import DatasetInfo

_FOLDER = AnnotatedFolder(beats_and_rhythms, subfolders=True)
DATASET = DatasetInfo(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(*BEAT_LABEL_SETS, BEATS, RHYTHM),
    how_to_get="Name a folder of annotated WFDB records",
)
