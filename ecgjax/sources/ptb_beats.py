"""The ready-made tables of PTB beats: healthy against myocardial infarction."""

from ecgjax.sources.beat_tables import beat_table_source
from ecgjax.sources.labelled_record import Part

SOURCE = beat_table_source({"ptbdb_normal.csv": Part.ANY, "ptbdb_abnormal.csv": Part.ANY}, ("healthy", "MI"))
