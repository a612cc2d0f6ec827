"""PTB-XL at 100 Hz, with its diagnostic superclasses and its official folds."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ecgjax.config import DataSettings
from ecgjax.datasets.annotated import chosen
from ecgjax.datasets.dataset import Part
from ecgjax.datasets.labels import classes_of
from ecgjax.datasets.location import locate, missing
from ecgjax.datasets.record import Record
from ecgjax.errors import EcgjaxError
from ecgjax.recordings.recording import reading
from ecgjax.recordings.wfdb import read_wfdb
from ecgjax.terminal import log
from ecgjax.text import encoding_of

_FOLDS = {9: Part.VALIDATION, 10: Part.TEST}


def ptbxl_table(data: DataSettings) -> pd.DataFrame:
    """The data set's own table, with a row for each record."""
    folder = locate(data)
    if not (folder / "ptbxl_database.csv").is_file():
        raise missing(data, [folder])
    return _read(folder / "ptbxl_database.csv", "ecg_id", "patient_id", "scp_codes", "strat_fold", "filename_lr")


def ptbxl_records(data: DataSettings) -> Iterator[Record]:
    folder, table = locate(data), ptbxl_table(data)
    statements = _read(folder / "scp_statements.csv", "diagnostic_class").dropna(subset="diagnostic_class")
    superclass = dict(zip(statements.iloc[:, 0], statements["diagnostic_class"], strict=True))
    if data.records:
        table = table[table["ecg_id"].isin(chosen(data.records, list(table["ecg_id"]), folder))]
    signals = {path.relative_to(folder).with_suffix("").as_posix() for path in folder.glob("*/*/*.dat")}
    headers = {path.relative_to(folder).with_suffix("").as_posix(): path for path in folder.glob("*/*/*.hea")}
    present = table[table["filename_lr"].isin(signals & set(headers))]
    if len(present) < len(table):
        log.warning(
            f"{folder} has {len(present):,} of {len(table):,} records; {len(table) - len(present):,} are missing. "
            "Scores on a part are not comparable with those on the full set."
        )
    unlabelled = outside = 0
    for row in present.itertuples():
        found = {superclass[code] for code in re.findall(r"'([^']+)'", str(row.scp_codes)) if code in superclass}
        label = _label(found, data.label_set) if found else None
        unlabelled += not found
        outside += bool(found) and label is None
        if label is not None:
            part = _FOLDS.get(pd.to_numeric(row.strat_fold, errors="coerce"), Part.ANY)
            recording = read_wfdb(headers[row.filename_lr])
            yield Record(row.ecg_id, str(row.patient_id).removesuffix(".0"), recording, None, label, part)
    log.info("Left out %d records with no diagnostic label, and %d outside this task.", unlabelled, outside)


def _label(found: set[str], task: str) -> np.ndarray | None:
    classes = classes_of(task)
    if task == "superclasses":
        return np.array([name in found for name in classes], np.int32)
    if task == "mi-rest":
        return np.array("MI" in found, np.int32)
    return np.array(classes.index(min(found)), np.int32) if len(found) == 1 and found <= set(classes) else None


def _read(path: Path, *needed: str) -> pd.DataFrame:
    with reading(path):
        table = pd.read_csv(path, dtype=str, sep=None, engine="python", encoding=encoding_of(path))
    if absent := [name for name in needed if name not in table]:
        raise EcgjaxError(f"{path} has no column {absent[0]}. Fetch it again with: ecgjax download ptbxl")
    return table
