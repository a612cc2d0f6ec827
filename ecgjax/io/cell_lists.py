"""Tables that have a whole list of samples in one cell, as watches and phones export them.

A row is then a recording, or one lead of a recording, or a packet of a few samples.
"""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.errors import EcgjaxError
from ecgjax.io.arrays import read_arrays
from ecgjax.io.columns import Column, Columns
from ecgjax.io.dialect import MISSING, is_moment
from ecgjax.io.leads import is_ecg
from ecgjax.io.limits import MAX_TEXT_BYTES
from ecgjax.io.text import read_text
from ecgjax.io.times import seconds_of

_LIST = re.compile(r"[\[({]?\s*(?:(?:[-+]?[\d.]+(?:e[-+]?\d+)?|nan|null)[,;|\s]+){20}", re.IGNORECASE)
# No device sends so many samples in one packet.
_SHORTEST_RECORDING = 1000


def table_of_lists(path: Path, encoding: str, name: Path) -> pd.DataFrame | None:
    """The table, with an array in each cell that has a list. None if its first lines have no such cell."""
    with path.open(encoding=encoding, errors="replace") as file:
        lines = [line[:10_000] for line in file.read(1 << 18).split("\n")[:50] if line.strip()]
    first = next((i for i, line in enumerate(lines) if _LIST.search(line)), None)
    if first is None:
        return None
    # The line above the first list has no separators but the table's own.
    separator = max(",;\t", key=re.sub(r'"[^"]*"?', "", lines[max(first - 1, 0)]).count)
    rows = [next(csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True)) for line in lines]
    listed = [i for i, row in enumerate(rows) if any(map(_LIST.match, row))]
    # A line that did not split may just be that of a wide table with another separator.
    if not listed or (len(rows[listed[0]]) == 1 and (len(listed) > 1 or lines[listed[0]].lstrip()[0] not in '"[')):
        return None
    text, columns = io.StringIO(read_text(path, MAX_TEXT_BYTES)), range(max(map(len, rows)) + 1)
    table = pd.read_csv(text, sep=separator, names=columns, dtype=str, keep_default_na=False, index_col=False)
    table = table.fillna("").map(str.strip)
    table = table.loc[(table != "").any(axis=1), (table != "").any()]
    has_a_key_on_each_line = table.shape[1] == 2 and len(listed) == 1 and re.search("[a-zA-Z]{3}", rows[listed[0]][0])
    table = table.T if has_a_key_on_each_line else table
    start = int(table.map(lambda cell: bool(_LIST.match(cell))).any(axis=1).argmax())
    headings = table.iloc[start - 1] if start else [""] * table.shape[1]
    return table.iloc[start:].map(lambda cell: _value(cell, name)).set_axis(headings, axis=1)


def columns_of_lists(table: pd.DataFrame, path: Path) -> Columns:
    rows = [dict(zip(table.columns, row, strict=True)) for row in table.itertuples(index=False)]
    rows = [row for row in rows if _longest_list(row)]
    if not rows:
        raise EcgjaxError(f"{path} has no cell with a list of samples.")
    if names := _lead_names(rows):
        return read_arrays(dict(zip(names, rows, strict=True)), path, None, None)
    if len(rows) > 1 and max(map(_longest_list, rows)) < _SHORTEST_RECORDING:
        return _joined_packets(rows)
    columns = read_arrays(rows[0], path, None, None)
    warning = f"The file holds {len(rows)} recordings, one in each row. Only the first was read."
    return replace(columns, warnings=(warning,)) if len(rows) > 1 else columns


def _value(cell: str, name: Path) -> Any:
    if not _LIST.match(cell):
        return float(cell) if re.fullmatch(r"-?\d+(\.\d*)?", cell) else cell
    cell = cell.strip("[](){} ,;|")
    items = pd.Series(cell.replace(",", ".").split(";") if ";" in cell else re.split(r"\s*[,|]\s*|\s+", cell))
    numbers = pd.to_numeric(items, errors="coerce").to_numpy(np.float64)
    if len(odd := items[np.isnan(numbers) & ~items.str.strip().isin(MISSING)]):
        raise EcgjaxError(f"{name}: sample {odd.index[0] + 1:,} of a list is not a number. Export the file again.")
    return numbers


def _longest_list(row: dict[str, Any]) -> int:
    return max((len(cell) for cell in row.values() if isinstance(cell, np.ndarray)), default=0)


def _lead_names(rows: list[dict[str, Any]]) -> list[str]:
    """The column that gives each row a lead of its own, if there is one."""
    columns = ([str(row[key]) for row in rows] for key, cell in rows[0].items() if isinstance(cell, str))
    distinct = (names for names in columns if len(set(names)) == len(rows) > 1)
    return next((names for names in distinct if all(is_ecg(name) and len(name) < 12 for name in names)), [])


def _joined_packets(rows: list[dict[str, Any]]) -> Columns:
    """A row for each sample, which repeats the stamp and the other numbers of its packet."""
    lengths, columns = [_longest_list(row) for row in rows], []
    for heading, first in rows[0].items():
        cells = [row[heading] for row in rows]
        if isinstance(first, np.ndarray):
            if [np.size(cell) for cell in cells] == lengths:
                columns.append(Column(np.concatenate(cells).astype(np.float64), heading))
        elif is_moment(str(first)) and ":" in str(first):
            columns.append(Column(np.repeat(seconds_of(pd.Series(cells)), lengths), heading, "s"))
        else:
            numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").to_numpy(np.float64)
            columns.append(Column(np.repeat(numbers, lengths), heading))
    return Columns(columns)
