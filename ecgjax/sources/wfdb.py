"""A user's own folder of annotated WFDB records, with its subfolders."""

from ecgjax.sources.annotated_folder import AnnotatedFolder, beats_and_rhythms
from ecgjax.sources.beat_classes import BEAT_LABEL_SETS
from ecgjax.sources.positions import BEATS, RHYTHM
from ecgjax.sources.source import Source

_FOLDER = AnnotatedFolder(beats_and_rhythms, subfolders=True)
SOURCE = Source(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(*BEAT_LABEL_SETS, BEATS, RHYTHM),
    how_to_get="Name a folder of annotated WFDB records with --data",
)
