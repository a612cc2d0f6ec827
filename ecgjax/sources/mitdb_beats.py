"""The ready-made tables of MIT-BIH beats, in the AAMI classes. The test file stays the test part."""

from pathlib import Path

from ecgjax.settings import DataSettings
from ecgjax.sources.labelled_record import Part
from ecgjax.sources.source import Source
from ecgjax.sources.tables.reading import IGNORED_KEYS, KAGGLE, read_beat_tables
from ecgjax.sources.tables.rows import Rows


def _rows(folder: Path, data: DataSettings, as_format_1: bool) -> list[Rows]:
    files = {folder / "mitbih_train.csv": Part.ANY, folder / "mitbih_test.csv": Part.TEST}
    return read_beat_tables(files, ("N", "S", "V", "F", "Q"), data, as_format_1)


SOURCE = Source(
    rows=_rows,
    credit="ECG Heartbeat Categorization Dataset (Kachuee et al. 2018)",
    how_to_get=KAGGLE,
    defaults={"cut": "padded-beat"},
    cuts=("padded-beat",),
    ignored_keys=IGNORED_KEYS,
)
