"""The MIT-BIH Supraventricular Arrhythmia Database: half hours with N, S and V beats. Rhythms are not marked."""

from ecgjax.sources.annotated_folder import FILES, AnnotatedFolder, beats_alone
from ecgjax.sources.beat_classes import BEAT_LABEL_SETS
from ecgjax.sources.positions import BEATS
from ecgjax.sources.source import Download, Source

_FOLDER = AnnotatedFolder(beats_alone)
SOURCE = Source(
    records=_FOLDER.records,
    record_names=_FOLDER.names,
    label_sets=(*BEAT_LABEL_SETS, BEATS),
    credit="MIT-BIH Supraventricular Arrhythmia Database (Greenwald 1990; ODC-By 1.0)",
    download=Download("svdb/1.0.0", FILES),
    any_lead=True,
)
