"""Read a file of examples, of any of the formats that a table may have."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.labelled_record import GivenSplit
from ecgjax.datasets.location import NothingThere
from ecgjax.datasets.tables import format_1
from ecgjax.datasets.tables.arrays import rows_of_arrays
from ecgjax.datasets.tables.rows import Rows
from ecgjax.datasets.tables.text import rows_of_text
from ecgjax.errors import EcgjaxError, listing, suggestion
from ecgjax.io import limits
from ecgjax.io.arrays import load_matlab, load_npz
from ecgjax.io.files import reading
from ecgjax.io.formats import format_of
from ecgjax.io.packed import PACKED, unpacked
from ecgjax.io.xlsx import longest, sheets_as_text
from ecgjax.terminal import log

# The keys of `[data]` that have no effect on a table.
IGNORED_KEYS = ("patients", "annotator", "fallback_leads")


def read_rows(path: Path, data: DataSettings, as_format_1: bool) -> Rows:
    """The examples of one file. `as_format_1` reads it as runs of that format did."""
    if path.is_dir():
        raise NothingThere(path)
    rows = replace(_read(path, data, as_format_1), may_count_from_1=not as_format_1)
    first, second = rows.x.shape[1:]
    # PyTorch's layout. No example has more leads than samples, unless it is so short that either could be meant.
    if second > max(first, 16):
        read_as = f"{rows.read_as}; x is [examples, leads, time]"
        return replace(rows, x=np.ascontiguousarray(rows.x.swapaxes(1, 2)), read_as=read_as)
    return rows


def read_beat_tables(
    files: dict[Path, GivenSplit], classes: tuple[str, ...], data: DataSettings, as_format_1: bool
) -> list[Rows]:
    """The tables of Kachuee et al. 2018: lead II at 125 Hz, with the number of the class in the last column."""
    if not all(path.is_file() for path in files):
        raise NothingThere(*files)
    return [_beat_table(_read(path, data, as_format_1), classes, split) for path, split in files.items()]


def _read(path: Path, data: DataSettings, as_format_1: bool) -> Rows:
    from_text = format_1.rows_of_text if as_format_1 else rows_of_text
    from_arrays = format_1.rows_of_arrays if as_format_1 else rows_of_arrays
    with reading(path):
        limits.check_file(path)
        kind = format_of(path)
        if kind in PACKED:
            with unpacked(path) as inner:
                return replace(_read(inner, data, as_format_1), path=path)
        if data.sheet is not None and kind != "xlsx":
            raise EcgjaxError(f"data.sheet is set, but {path} is no workbook. Remove the key.")
        if kind == "npz":
            return from_arrays(load_npz(path), path, data)
        if kind == "matlab":
            content = load_matlab(path)
            return from_arrays(next((v for v in content.values() if isinstance(v, dict)), content), path, data)
        if kind == "xlsx":
            with sheets_as_text(path) as sheets:
                return from_text(sheets[_sheet(sheets, data.sheet, path)], path, data)
        if kind == "table":
            return from_text(path, path, data)
    raise EcgjaxError(f"{path} is not a table of examples, which is CSV, Excel, .npz or MATLAB.")


def _sheet(sheets: dict[str, Path], wanted: str | None, path: Path) -> str:
    if wanted is not None:
        found = [name for name in sheets if name.casefold() == wanted.casefold()]
        if not found:
            raise EcgjaxError(f"data.sheet: {path} has no sheet {wanted}. {suggestion(wanted, sheets)}")
        return found[0]
    taken = longest(sheets)
    if others := [name for name in sheets if name != taken]:
        log.warning(
            f"{path}: read only its longest sheet, {taken}, and left out {listing(others)}. "
            "Choose another with data.sheet, or join them into one."
        )
    return taken


def _beat_table(rows: Rows, classes: tuple[str, ...], split: GivenSplit) -> Rows:
    names = {str(number): name for number, name in enumerate(classes)}
    if unknown := set(rows.labels) - set(names):
        raise EcgjaxError(f"{rows.path} has the label {min(unknown)}; its last column should be {listing(names)}.")
    labels = np.array([names[label] for label in rows.labels])
    return replace(rows, labels=labels, patients=None, classes=classes, fs=125.0, leads=("II",), split=split)
