"""The ready-made tables of PTB beats: healthy against myocardial infarction."""

from pathlib import Path

from ecgjax.settings import DataSettings
from ecgjax.sources.labelled_record import Part
from ecgjax.sources.source import Source
from ecgjax.sources.tables.reading import IGNORED_KEYS, KAGGLE, read_beat_tables
from ecgjax.sources.tables.rows import Rows


def _rows(folder: Path, data: DataSettings, as_format_1: bool) -> list[Rows]:
    files = {folder / "ptbdb_normal.csv": Part.ANY, folder / "ptbdb_abnormal.csv": Part.ANY}
    return read_beat_tables(files, ("healthy", "MI"), data, as_format_1)


SOURCE = Source(
    rows=_rows,
    credit="ECG Heartbeat Categorization Dataset (Kachuee et al. 2018)",
    how_to_get=KAGGLE,
    defaults={"cut": "padded-beat"},
    cuts=("padded-beat",),
    ignored_keys=IGNORED_KEYS,
)
