"""The ready-made tables of beats by Kachuee et al. 2018."""

from pathlib import Path

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.info import DatasetInfo
from ecgjax.datasets.labelled_record import GivenSplit
from ecgjax.datasets.tables.reading import IGNORED_KEYS, read_beat_tables
from ecgjax.datasets.tables.rows import Rows

_KAGGLE = "Get the ECG Heartbeat Categorization Dataset from Kaggle (shayanfazeli/heartbeat), and name it"


def _dataset(files: dict[str, GivenSplit], classes: tuple[str, ...]) -> DatasetInfo:
    """Describe a data set of beat tables.

    `files` are named as in its folder, and `classes` stand in the order of their numbers.
    """

    def rows(folder: Path, data: DataSettings) -> list[Rows]:
        return read_beat_tables({folder / name: split for name, split in files.items()}, classes, data)

    return DatasetInfo(
        rows=rows,
        credit="ECG Heartbeat Categorization Dataset (Kachuee et al. 2018)",
        how_to_get=_KAGGLE,
        defaults={"cut": "padded-beat"},
        windowings=("padded-beat",),
        ignored_keys=IGNORED_KEYS,
    )


# MIT-BIH's beats in the AAMI classes, and PTB's, healthy against myocardial infarction.
MITDB_BEATS = _dataset({"mitbih_train.csv": GivenSplit.ANY, "mitbih_test.csv": GivenSplit.TEST}, tuple("NSVFQ"))
PTB_BEATS = _dataset({"ptbdb_normal.csv": GivenSplit.ANY, "ptbdb_abnormal.csv": GivenSplit.ANY}, ("healthy", "MI"))
