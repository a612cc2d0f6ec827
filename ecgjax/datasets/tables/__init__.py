"""Examples that are already cut, one to a row: a user's table or arrays, the beat tables, the fall data."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgjax.config import DataSettings
from ecgjax.datasets.dataset import Dataset, Part
from ecgjax.datasets.location import locate, missing
from ecgjax.datasets.tables import format_1
from ecgjax.datasets.tables.arrays import rows_of_arrays
from ecgjax.datasets.tables.examples import dataset_of_rows
from ecgjax.datasets.tables.rows import Rows
from ecgjax.datasets.tables.text import rows_of_text
from ecgjax.errors import EcgjaxError, listing, suggestion
from ecgjax.recordings import limits
from ecgjax.recordings.arrays import load_matlab, load_npz
from ecgjax.recordings.formats import format_of
from ecgjax.recordings.packed import PACKED, unpacked
from ecgjax.recordings.recording import reading
from ecgjax.recordings.xlsx import longest, sheets_as_text
from ecgjax.terminal import log

_BEAT_TABLES = {
    "ptb-beats": ({"ptbdb_normal.csv": Part.ANY, "ptbdb_abnormal.csv": Part.ANY}, ("healthy", "MI")),
    "mitdb-beats": ({"mitbih_train.csv": Part.ANY, "mitbih_test.csv": Part.TEST}, ("N", "S", "V", "F", "Q")),
}


def load_table(data: DataSettings, as_format_1: bool = False) -> Dataset:
    """The examples of a table. `as_format_1` reads it as runs of that format did."""
    path = locate(data)
    if data.name in _BEAT_TABLES:
        files, classes = _BEAT_TABLES[data.name]
        if not all((path / name).is_file() for name in files):
            raise missing(data, [path / name for name in files])
        tables = [_beat_table(_read(path / name, data, as_format_1), classes, part) for name, part in files.items()]
        return dataset_of_rows(tables, data)
    if path.is_dir():
        found = sorted(path.glob("*.mat")) if data.name == "falls" else []
        if len(found) != 1:
            raise missing(data, [path])
        path = found[0]
    return dataset_of_rows([_read(path, data, as_format_1)], data, may_count_from_1=not as_format_1)


def dataset_of_arrays(arrays: dict[str, np.ndarray]) -> Dataset:
    """Examples that are in memory, named as in an `.npz` table, to be used exactly as they are."""
    data = DataSettings(name="table", cut="segment", standardize=False)
    rows = replace(rows_of_arrays(arrays, Path("the input"), data), read_as="")
    return dataset_of_rows([rows], data, may_count_from_1=False)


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


def _beat_table(rows: Rows, classes: tuple[str, ...], part: Part) -> Rows:
    names = {str(number): name for number, name in enumerate(classes)}
    if unknown := set(rows.labels) - set(names):
        raise EcgjaxError(f"{rows.path} has the label {min(unknown)}; its last column should be {listing(names)}.")
    labels = np.array([names[label] for label in rows.labels])
    return replace(rows, labels=labels, patients=None, classes=classes, fs=125.0, leads=("II",), part=part)
