"""Read a file of examples, of any of the formats that a table may have."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.doubts import doubt
from ecgjax.datasets.labelled_record import GivenSplit
from ecgjax.datasets.location import NothingThere
from ecgjax.datasets.tables.arrays import rows_of_arrays
from ecgjax.datasets.tables.rows import Rows
from ecgjax.datasets.tables.text import column_names, rows_of_text
from ecgjax.errors import EcgjaxError, listing, suggestion
from ecgjax.io import limits
from ecgjax.io.arrays import load_matlab, load_npz
from ecgjax.io.cells import find_heading
from ecgjax.io.files import reading
from ecgjax.io.formats import format_of
from ecgjax.io.packed import PACKED, unpacked
from ecgjax.io.xlsx import longest, sheets_as_text

# The keys of `[data]` that have no effect on a table.
IGNORED_KEYS = ("patients", "annotator", "fallback_leads")


def read_rows(path: Path, data: DataSettings) -> Rows:
    """The examples of one file."""
    rows = _read(path, data)
    first, second = rows.x.shape[1:]
    # PyTorch's layout. No example has more leads than samples, unless it is so short that either could be meant.
    if second > max(first, 16):
        read_as = f"{rows.read_as}; x is [examples, leads, time]"
        return replace(rows, x=np.ascontiguousarray(rows.x.swapaxes(1, 2)), read_as=read_as)
    return rows


def read_beat_tables(files: dict[Path, GivenSplit], classes: tuple[str, ...], data: DataSettings) -> list[Rows]:
    """The tables of Kachuee et al. 2018: lead II at 125 Hz, with the number of the class in the last column."""
    if not all(path.is_file() for path in files):
        raise NothingThere(*files)
    return [_beat_table(_read(path, data), classes, split) for path, split in files.items()]


def headings_of(path: Path, data: DataSettings) -> tuple[list[str], bool]:
    """The names of a file's columns or arrays, and whether it has columns."""
    with _opened(path, data) as content:
        return (list(content), False) if isinstance(content, dict) else (column_names(content, path), True)


def _read(path: Path, data: DataSettings) -> Rows:
    with _opened(path, data) as content:
        return rows_of_arrays(content, path, data) if isinstance(content, dict) else rows_of_text(content, path, data)


@contextmanager
def _opened(path: Path, data: DataSettings) -> Iterator[dict[str, Any] | Path]:
    """A file's arrays, or its table as a text file."""
    if path.is_dir():
        raise NothingThere(path)
    with reading(path):
        limits.check_file(path)
        kind = format_of(path)
        if kind in PACKED:
            with unpacked(path) as inner, _opened(inner, data) as content:
                yield content
        elif kind == "xlsx":
            with sheets_as_text(path) as sheets:
                yield sheets[chosen_sheet(sheets, _wide_sheets(sheets), data.sheet, path)]
        elif data.sheet is not None:
            raise EcgjaxError(f"data.sheet is set, but {path} is no workbook. Remove the key.")
        elif kind in ("npz", "matlab"):
            arrays = load_npz(path) if kind == "npz" else load_matlab(path)
            yield next((struct for struct in arrays.values() if isinstance(struct, dict)), arrays)
        elif kind == "table":
            yield path
        else:
            raise EcgjaxError(f"{path} is not a table of examples, which is CSV, Excel, .npz or MATLAB.")


def chosen_sheet(sheets: dict[str, Path], tables: list[str], wanted: str | None, path: Path) -> str:
    """Choose the sheet that is `wanted`, or else the only one of the `tables`, which are those that could be meant."""
    if wanted is not None:
        if (found := find_heading(wanted, sheets)) is None:
            raise EcgjaxError(f"data.sheet: {path} has no sheet {wanted}. {suggestion(wanted, sheets)}")
        return found
    if len(tables) > 1:
        doubt(f"{path} has the sheets {listing(tables)}. Name one with data.sheet, or join them into one.")
    return longest({name: sheets[name] for name in tables or sheets})


def _wide_sheets(sheets: dict[str, Path]) -> list[str]:
    """List the sheets whose rows are about as wide as the longest sheet's. Notes and legends are narrow."""
    widths = {}
    for name, path in sheets.items():
        with path.open("rb") as file:
            widths[name] = max(line.rstrip().count(b"\t") for line in islice(file, 100))
    least = widths[longest(sheets)] / 2
    return [name for name in sheets if widths[name] >= least]


def _beat_table(rows: Rows, classes: tuple[str, ...], split: GivenSplit) -> Rows:
    names = {str(number): name for number, name in enumerate(classes)}
    if unknown := set(rows.labels) - set(names):
        raise EcgjaxError(f"{rows.path} has the label {min(unknown)}; its last column should be {listing(names)}.")
    labels = np.array([names[label] for label in rows.labels])
    return replace(rows, labels=labels, patients=None, classes=classes, fs=125.0, leads=("II",), split=split)
