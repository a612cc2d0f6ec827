"""PTB-XL at 100 Hz, with its statements and superclasses, its patients' age and sex, and its official folds."""

import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.dense_labels import BEATS, RHYTHM
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import GivenSplit, LabelledRecord, LabelSet, Unread
from ecgjax.datasets.location import NothingThere
from ecgjax.datasets.record_names import chosen
from ecgjax.datasets.resting_rhythms import with_resting_rhythm
from ecgjax.datasets.statements import STATEMENT_COLUMN, STATEMENT_LABELS
from ecgjax.errors import EcgjaxError
from ecgjax.io.cells import as_categories
from ecgjax.io.files import reading
from ecgjax.io.recording import Recording
from ecgjax.io.text import encoding_of
from ecgjax.io.wfdb import read_wfdb
from ecgjax.targets import MEDIAN_BEAT
from ecgjax.terminal import log

_FOLDS = {9: GivenSplit.VALIDATION, 10: GivenSplit.TEST}
_SUPERCLASSES = ("NORM", "MI", "STTC", "CD", "HYP")
_SEXES = {"0": "male", "1": "female"}
# The table gives everyone of this age or more as 300.
_OLDEST = 90


def _table(folder: Path) -> pd.DataFrame:
    """The data set's own table, with a row for each record."""
    if not (folder / "ptbxl_database.csv").is_file():
        raise NothingThere(folder)
    return _read(folder / "ptbxl_database.csv", "ecg_id", "patient_id", "scp_codes", "strat_fold", "filename_lr")


def _records(folder: Path, data: DataSettings) -> dict[str, Unread]:
    table, folds = _table(folder), _FOLDS if data.split == "patient" else {}
    statements = _read(folder / "scp_statements.csv", "diagnostic_class").dropna(subset="diagnostic_class")
    superclass = dict(zip(statements.iloc[:, 0], statements["diagnostic_class"], strict=True))
    if data.records:
        table = table[table["ecg_id"].isin(chosen(data.records, list(table["ecg_id"]), folder))]
    names = set(_signal_files(folder))
    present = table.loc[[f"{name}.hea" in names and f"{name}.dat" in names for name in table["filename_lr"]]]
    if len(present) < len(table):
        log.warning(
            f"{folder} has {len(present):,} of {len(table):,} records; {len(table) - len(present):,} are missing. "
            "Scores on a subset are not comparable with those on the full set."
        )
    unlabelled = outside = 0
    records: dict[str, Unread] = {}
    is_diagnostic = data.targets[0] not in ("age", "sex")
    is_dense = bool({BEATS.name, RHYTHM.name} & set(data.targets))
    about = _about_patients(present).to_dict("records")
    rows = present.assign(fold=pd.to_numeric(present["strat_fold"], errors="coerce")).itertuples()
    for row, columns in zip(rows, about, strict=True):
        codes = tuple(re.findall(r"'([^']+)'", str(row.scp_codes)))
        found = {superclass[code] for code in codes if code in superclass}
        offered = (_labels(found) if found else {}) | _personal_labels(columns)
        offered |= {STATEMENT_LABELS.name: codes} if codes else {}
        labels = {task: classes for task, classes in offered.items() if task in data.targets}
        if labels or is_dense or MEDIAN_BEAT in data.targets:
            split, patient = folds.get(row.fold, GivenSplit.ANY), str(row.patient_id).removesuffix(".0")
            columns[STATEMENT_COLUMN] = "|".join(codes)
            known = partial(LabelledRecord, row.ecg_id, patient, labels=labels, split=split, columns=columns)
            records[row.ecg_id] = partial(
                _record, f"{folder}/{row.filename_lr}.hea", known, codes if is_dense else None
            )
        elif is_diagnostic and not found:
            unlabelled += 1
        else:
            outside += 1
    if unlabelled or outside:
        log.info("Left out %d records with no diagnostic label, and %d outside this task.", unlabelled, outside)
    return records


def _record(header: str, known: Callable[[Recording], LabelledRecord], codes: tuple[str, ...] | None) -> LabelledRecord:
    """Read a record of which all else is `known`. With its statements' `codes`, it gets dense labels too."""
    record = known(read_wfdb(Path(header)))
    return record if codes is None else with_resting_rhythm(record, codes)


def _about_patients(table: pd.DataFrame) -> pd.DataFrame:
    """Age, sex, device and site as text, as far as the table has them."""
    names = [name for name in ("age", "sex", "device", "site") if name in table]
    about = pd.DataFrame({name: as_categories(table[name]) for name in names}, range(len(table)), dtype=object)
    return about.replace({"age": {"300": str(_OLDEST)}, "sex": _SEXES})


def _personal_labels(columns: dict[str, str]) -> dict[str, tuple[Any, ...]]:
    """The age of the oldest is not known, only that it is at least `_OLDEST`."""
    age, sex = columns.get("age", ""), columns.get("sex")
    labels: dict[str, tuple[Any, ...]] = {"sex": (sex,)} if sex in _SEXES.values() else {}
    return labels | ({"age": (float(age),)} if age.isdecimal() and int(age) < _OLDEST else {})


def _files(folder: Path, data: DataSettings) -> list[str]:
    return sorted([*map(str, folder.glob("*.csv")), *(f"{folder}/{name}" for name in _signal_files(folder))])


def _signal_files(folder: Path) -> list[str]:
    """The files of the records, as the table names them, without the copies at 500 Hz that a whole download has."""
    parts = [part for part in folder.glob("*/*") if part.parent.name != "records500" and part.is_dir()]
    return [f"{part.parent.name}/{part.name}/{name}" for part in parts for name in os.listdir(part)]  # noqa: PTH208


def _labels(found: set[str]) -> dict[str, tuple[str, ...]]:
    """The labels of a record with these superclasses, for each task that takes such a record."""
    known = tuple(name for name in _SUPERCLASSES if name in found)
    labels = {"superclasses": known, "mi-rest": ("MI" if "MI" in found else "other",)}
    if len(found) == len(known) == 1:
        labels["superclass"] = known
    if found in ({"NORM"}, {"MI"}):
        labels["mi-norm"] = known
    return labels


def _read(path: Path, *needed: str) -> pd.DataFrame:
    with reading(path):
        with path.open(encoding=(encoding := encoding_of(path))) as file:
            separator = max(",;\t|", key=file.readline().count)
        table = pd.read_csv(path, dtype=object, sep=separator, encoding=encoding)
    if absent := [name for name in needed if name not in table]:
        raise EcgjaxError(f"{path} has no column {absent[0]}. Fetch it again with: ecgjax download ptbxl")
    return table


DATASET = DatasetInfo(
    records=_records,
    record_names=lambda folder, data: _table(folder)["ecg_id"],
    files=_files,
    label_sets=(
        LabelSet("superclass", _SUPERCLASSES),
        LabelSet("superclasses", _SUPERCLASSES, "several"),
        LabelSet("mi-norm", ("NORM", "MI")),
        LabelSet("mi-rest", ("other", "MI")),
        STATEMENT_LABELS,
        LabelSet("age", ("age",), "numbers"),
        LabelSet("sex", tuple(_SEXES.values())),
        BEATS,
        RHYTHM,
    ),
    credit="PTB-XL 1.0.3 (Wagner et al. 2020; CC BY 4.0), labelled by cardiologists",
    download=Download("ptb-xl/1.0.3", r"records100/\d+/\w+\.(hea|dat)|\w+\.csv|LICENSE\.txt"),
    defaults={"cut": "segment"},
    ignored_keys=("patients", "annotator"),
)
