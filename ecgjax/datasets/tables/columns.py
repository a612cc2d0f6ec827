"""Decide which columns of a text table are the samples, the label and the patient."""

import fnmatch
from dataclasses import dataclass
from pathlib import Path

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.doubts import doubt
from ecgjax.datasets.tables.headings import Row
from ecgjax.datasets.tables.names import LABEL, NO_COLUMN, PATIENT, best_fits, only_one, position_of
from ecgjax.datasets.tables.series import sample_series
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.dialect import Dialect, is_number

# As `data.sample_columns`: every column of numbers that has no other role.
ALL_COLUMNS = ("*",)
_ROW_NUMBER = ("|id|index|row|unnamed 0",)


@dataclass(frozen=True)
class Roles:
    """`names` has the heading of each column, or its number from 1. `samples` has the columns of each lead."""

    names: Row
    samples: dict[str, list[int]]
    label: int
    patient: int | None

    def describe(self, filled: list[int]) -> str:
        """Which of the `filled` columns were read as what."""
        spans = [f"{self.names[columns[0]]} to {self.names[columns[-1]]}" for columns in self.samples.values()]
        taken = {self.label, self.patient}.union(*self.samples.values())
        parts = {
            "samples": listing(spans),
            "label": self.names[self.label],
            "patient": "none" if self.patient is None else self.names[self.patient],
            "left out": listing(self.names[column] for column in filled if column not in taken),
        }
        return "; ".join(f"{role}: {columns}" for role, columns in parts.items() if columns)


def filled_columns(dialect: Dialect, path: Path) -> list[int]:
    """The columns up to the last that holds anything."""
    used = max(i for row in dialect.first_rows for i, cell in enumerate(row) if cell) + 1
    if used > dialect.width:
        raise EcgjaxError(f"{path} has rows of {dialect.width} and of {used} cells. Give examples one length.")
    return list(range(used))


def names_of(headings: Row, width: int) -> Row:
    return tuple((headings[i] if headings else "") or f"column {i + 1}" for i in range(width))


def assign_roles(headings: Row, dialect: Dialect, data: DataSettings, path: Path) -> Roles:
    """Decide which columns are samples, label and patient: by the config, else by headings, else by values."""
    names, takes_all = names_of(headings, dialect.width), data.sample_columns == ALL_COLUMNS
    label = _asked_for(data.label_column, names, "label_column", path)
    patient = _asked_for(data.patient_column, names, "patient_column", path)
    asked = [column for entry in data.sample_columns if not takes_all for column in _columns_of(entry, names, path)]
    if len({label, patient, *asked} - {None}) < len(asked) + (label is not None) + (patient is not None):
        raise EcgjaxError(f"{path}: the config names a column twice, as the label, the patient or a sample.")

    wanted = {covariate.partition(":")[0].casefold() for covariate in data.covariates}
    covariates = [column for column, name in enumerate(names) if name.casefold() in wanted]

    def free() -> list[int]:
        row_number = 0 if best_fits(headings[:1], _ROW_NUMBER) and headings[1:2] != ("",) else None
        taken = {label, patient, row_number, *asked, *covariates}
        return [column for column in filled if column not in taken]

    def headed(patterns: tuple[str, ...], what: str) -> int | None:
        columns = free() if headings else []
        found = [columns[i] for i in best_fits([headings[column] for column in columns], patterns)]
        return only_one(found, names, what, path)

    filled = filled_columns(dialect, path)
    label = headed(LABEL, "label") if label is None else label
    patient = headed(PATIENT, "patient") if data.patient_column is None else patient
    series = {"": asked} if asked else sample_series(headings, free(), path) if headings and not takes_all else {}
    if label is None:
        in_series = set().union(*series.values())
        spare = [column for column in free() if column not in in_series] if series else []
        label = only_one(spare, names, "label", path) if spare else _label_by_values(free(), dialect, path)
    assert label is not None
    if not series:
        series = {"": [column for column in free() if not _is_text(_cells(dialect, column))]}
        if headings and not takes_all:
            doubt(
                f"{path}: no headings make a series such as s0, s1, s2. Name the samples with data.sample_columns, "
                "or set that to * if every other column of numbers is one."
            )
    samples = {lead: [column for column in columns if column != label] for lead, columns in series.items()}
    if not all(samples.values()):
        raise EcgjaxError(f"{path} has no columns of samples. A table needs one example in each row.")
    return Roles(names, samples, label, patient)


def _asked_for(wanted: str | None, names: Row, key: str, path: Path) -> int | None:
    return None if wanted in (None, NO_COLUMN) else _column(str(wanted), names, key, path)


def _column(wanted: str, names: Row, key: str, path: Path) -> int:
    """A column by its heading, or else by its number from 1."""
    if wanted not in names and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    return position_of(wanted, names, key, path)


def _columns_of(entry: str, names: Row, path: Path) -> list[int]:
    """The columns that `s7`, `s0:s31` or `s*` stands for."""
    if entry not in names and ":" in entry:
        first, last = (_column(end.strip(), names, "sample_columns", path) for end in entry.split(":", 1))
        if first > last:
            raise EcgjaxError(f"data.sample_columns: in {path}, the span {entry} ends before it starts.")
        return list(range(first, last + 1))
    fits = [i for i, name in enumerate(names) if "*" in entry and fnmatch.fnmatch(name.casefold(), entry.casefold())]
    return fits or [_column(entry, names, "sample_columns", path)]


def _label_by_values(columns: list[int], dialect: Dialect, path: Path) -> int:
    """The last column, or else the first, if it holds words, whole numbers or just a few values."""
    for column in columns[-1:] + columns[:1]:
        cells = _cells(dialect, column)
        whole = all(_is_whole(cell) for cell in cells)
        if _is_text(cells) or whole or len(set(cells)) <= min(10, len(cells) / 4):
            return column
    raise EcgjaxError(f"{path}: which column is the label? Head it label, or name it with data.label_column.")


def _cells(dialect: Dialect, column: int) -> list[str]:
    return [row[column] for row in dialect.first_rows if row[column : column + 1] not in ((), ("",))]


def _is_text(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) < len(cells) / 2


def _is_whole(cell: str) -> bool:
    try:
        return float(cell.replace(",", ".")).is_integer()
    except ValueError:
        return True  # a word among numbered labels
