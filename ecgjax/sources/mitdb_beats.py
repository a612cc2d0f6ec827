"""The ready-made tables of MIT-BIH beats, in the AAMI classes. The test file stays the test part."""

from ecgjax.sources.beat_tables import beat_table_source
from ecgjax.sources.labelled_record import Part

SOURCE = beat_table_source({"mitbih_train.csv": Part.ANY, "mitbih_test.csv": Part.TEST}, ("N", "S", "V", "F", "Q"))
