"""How runs of format 1 read their tables. Their weights fit nothing else, so these rules must never change."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.tables import arrays
from ecgjax.datasets.tables.columns import Roles, filled_columns
from ecgjax.datasets.tables.headings import Row, find_headings
from ecgjax.datasets.tables.rows import Rows
from ecgjax.datasets.tables.series import sample_series
from ecgjax.datasets.tables.text import read_columns
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.dialect import Dialect, is_number, sniff
from ecgjax.io.text import encoding_of
from ecgjax.terminal import log

_LABEL = re.compile(r"labels?|class(es)?|target|y", re.IGNORECASE)
_PATIENT = re.compile(r"(patient|subject)s?([ _-]?id)?|groups?", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"|id|index|row|unnamed: 0", re.IGNORECASE)


def rows_of_arrays(named: dict[str, Any], path: Path, data: DataSettings) -> Rows:
    """The label and the patient are the first arrays whose names fit."""
    first = {
        "label_column": next(filter(_LABEL.fullmatch, named), None),
        "patient_column": next(filter(_PATIENT.fullmatch, named), None),
    }
    known = re.compile(r"x|signals?|data|examples|classes|leads|fs", re.IGNORECASE)
    used = {name: array for name, array in named.items() if name in first.values() or known.fullmatch(name)}
    return arrays.rows_of_arrays(used, path, data.model_copy(update=first))


def rows_of_text(path: Path, name: Path, data: DataSettings) -> Rows:
    """Every column is a sample but the label, the patient and a first column of row numbers."""
    encoding = encoding_of(path, code_page="cp1252")
    sniffed = sniff(path, encoding, name)
    dialect, headings = _headings(sniffed)
    filled = filled_columns(dialect, name)
    label = next((i for i, heading in enumerate(headings) if _LABEL.fullmatch(heading)), None)
    if label is None:
        label = max(i for i in range(dialect.width) if any(row[i:][:1] != ("",) for row in dialect.first_rows))
    patient = next((i for i, heading in enumerate(headings) if _PATIENT.fullmatch(heading)), None)
    row_number = 0 if headings and _ROW_NUMBER.fullmatch(headings[0]) else None
    samples = [column for column in filled if column not in (label, patient, row_number)]
    true_headings = find_headings(sniffed)[1]
    names = tuple((true_headings[i] if true_headings else "") or f"column {i + 1}" for i in range(dialect.width))
    roles = Roles(names, {"": samples}, label, patient)
    if true_headings:
        _warn_of_other_columns(true_headings, samples, name)
    return replace(read_columns(path, name, encoding, dialect, roles), read_as=roles.describe(filled))


def _headings(dialect: Dialect) -> tuple[Dialect, Row]:
    first = dialect.first_rows[0]
    numbers = [cell for cell in first if is_number(cell)]
    counting = len(numbers) > 3 and numbers in ([str(i + start) for i in range(len(numbers))] for start in (0, 1))
    if counting or any(_LABEL.fullmatch(cell) and len(cell) > 1 for cell in first):
        return replace(dialect, above=(*dialect.above, ""), first_rows=dialect.first_rows[1:]), first
    rows = [cells for line in dialect.above if sum(map(bool, cells := dialect.cells(line))) > dialect.width / 2]
    return dialect, rows[-1] if rows else ()


def _warn_of_other_columns(headings: Row, samples: list[int], name: Path) -> None:
    try:
        series = set().union(*sample_series(headings, samples, name).values())
    except EcgjaxError:
        return
    if series and (others := [headings[column] for column in samples if column not in series]):
        log.warning(
            f"This run took the columns {listing(others)} of {name} for samples, which may flatter its scores. "
            "Train it again to leave them out."
        )
