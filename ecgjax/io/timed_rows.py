"""Small tables of times and labels, which a person may have typed: from a file, a data frame or a dictionary."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.cells import are_missing, numbers_in
from ecgjax.io.files import reading, unguarded
from ecgjax.io.paths import PathLike, local_path
from ecgjax.io.text import Line, read_text, split_lines

TIME, END, LABEL = "time_s", "end_s", "label"
TimedTable: TypeAlias = PathLike | pd.DataFrame | Mapping[Any, Any]
_MOST_BYTES = 256 << 20


class TimedRows(NamedTuple):
    """`cells` has every column as text. `places` says where each row stands, for a message. An end may be NaN."""

    times: np.ndarray
    ends: np.ndarray
    labels: list[str]
    cells: pd.DataFrame
    places: list[str]


def timed_rows(table: TimedTable, name: str) -> TimedRows:
    """Read a table with `time_s` and `label`. A dictionary has those columns, or a label for each time or span."""
    cells, places = _of_memory(table, name) if isinstance(table, Mapping | pd.DataFrame) else _of_file(table, name)
    times, ends = (_seconds(cells.get(column, [""] * len(cells)), column, places) for column in (TIME, END))
    return TimedRows(times, ends, cells[LABEL].tolist(), cells, places)


def _of_memory(table: pd.DataFrame | Mapping[Any, Any], name: str) -> tuple[pd.DataFrame, list[str]]:
    if isinstance(table, Mapping) and TIME not in table:
        spans = [key if isinstance(key, tuple) and len(key) == 2 else (key, None) for key in table]
        table = pd.DataFrame(spans, columns=[TIME, END], dtype=object).assign(**{LABEL: list(table.values())})
    cells = pd.DataFrame(table).rename(columns=lambda heading: str(heading).strip().lower())
    if TIME not in cells or LABEL not in cells or cells.columns.has_duplicates:
        raise EcgjaxError(f"{name} must have one column {TIME} and one {LABEL}; it has {listing(cells) or 'none'}.")
    text = cells.astype(object).where(cells.notna(), "").map(lambda cell: str(cell).strip())
    return text, [f"{name}, row {number}" for number in range(1, len(cells) + 1)]


def _of_file(given: PathLike, name: str) -> tuple[pd.DataFrame, list[str]]:
    if not isinstance(given, str | os.PathLike):
        raise EcgjaxError(f"{name} must be a file, a data frame or a dictionary, not {type(given).__name__}.")
    with reading(path := local_path(given)):
        headings, lines = _under_headings(read_text(path, _MOST_BYTES), path)
    for number, cells in lines:
        if any(cell and not heading for cell, heading in zip(cells, headings + [""] * len(cells), strict=False)):
            raise EcgjaxError(f"{path}, line {number} has a cell without a heading. Write decimals with a point.")
        if any("\n" in cell for cell in cells):
            raise EcgjaxError(f"{path}: a quote before line {number} is not closed in its own line. Remove it.")
    rows = [{key: unguarded(cell) for key, cell in zip(headings, cells, strict=False)} for _, cells in lines]
    cells = pd.DataFrame(rows, columns=list(filter(None, headings)), dtype=object)
    return _of_memory(cells, str(path))[0], [f"{path}, line {number}" for number, _ in lines]


def _under_headings(text: str, path: Path) -> tuple[list[str], list[Line]]:
    """The headings, and the numbered lines after them. The separator is the one that shows both headings."""
    for separator in ",;\t|":
        for first, cells in split_lines(text[:20_000], separator):
            if {TIME, LABEL} <= set(headings := [cell.lower() for cell in cells]):
                return headings, [line for line in split_lines(text, separator) if line[0] > first and line[1] != cells]
    raise EcgjaxError(f"{path} has no line with the headings {TIME} and {LABEL}. Add it above the rows.")


def _seconds(cells: Any, column: str, places: list[str]) -> np.ndarray:
    numbers = numbers_in(cells) if len(cells) else np.empty(0)
    for row in np.flatnonzero(np.isnan(numbers) & (column == TIME or ~are_missing(cells)))[:1]:
        raise EcgjaxError(f"{places[row]}: {column} is {list(cells)[row][:40]!r}. Give the seconds as a number.")
    return numbers
