"""What the ready-made tables of beats by Kachuee et al. 2018 have in common as sources."""

from pathlib import Path

from ecgjax.settings import DataSettings
from ecgjax.sources.labelled_record import Part
from ecgjax.sources.source import Source
from ecgjax.sources.tables.reading import IGNORED_KEYS, read_beat_tables
from ecgjax.sources.tables.rows import Rows

_KAGGLE = "Get the ECG Heartbeat Categorization Dataset from Kaggle (shayanfazeli/heartbeat), and name it with --data"


def beat_table_source(files: dict[str, Part], classes: tuple[str, ...]) -> Source:
    """`files` are named as in the data's folder, and `classes` stand in the order of their numbers."""

    def rows(folder: Path, data: DataSettings, as_format_1: bool) -> list[Rows]:
        return read_beat_tables({folder / name: part for name, part in files.items()}, classes, data, as_format_1)

    return Source(
        rows=rows,
        credit="ECG Heartbeat Categorization Dataset (Kachuee et al. 2018)",
        how_to_get=_KAGGLE,
        defaults={"cut": "padded-beat"},
        cuts=("padded-beat",),
        ignored_keys=IGNORED_KEYS,
    )
