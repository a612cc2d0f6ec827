"""Excel workbooks. Sheets are written out as text, for the table reader to make sense of."""

import csv
import datetime
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits
from ecgjax.io.columns import Columns
from ecgjax.io.table import read_table
from ecgjax.terminal import without_library_warnings

_MAX_UNPACKED_BYTES = 4 << 30
_SHEET_ROWS = 1 << 20


def read_xlsx(path: Path) -> Columns:
    with sheets_as_text(path) as sheets:
        taken = longest(sheets)
        columns = read_table(sheets[taken], path)
    if len(sheets) == 1:
        return columns
    # A sheet is often named after the patient, and warnings are copied into the results.
    warning = (
        f"Of the workbook's {len(sheets)} sheets with content, only number {list(sheets).index(taken) + 1} was read."
    )
    return replace(columns, warnings=(*columns.warnings, f"{warning} It is the longest."))


def longest(sheets: dict[str, Path]) -> str:
    return max(sheets, key=lambda name: sheets[name].stat().st_size)


@contextmanager
def sheets_as_text(path: Path) -> Iterator[dict[str, Path]]:
    """A temporary text file for each sheet that holds anything, by the sheet's name."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(item.file_size for item in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise EcgjaxError(f"{path} unpacks to more than {_MAX_UNPACKED_BYTES >> 30} GiB. Save it as CSV.")
    with tempfile.TemporaryDirectory() as folder, path.open("rb") as file:
        with without_library_warnings():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {}
        for number, sheet in enumerate(book.worksheets):
            sheet.reset_dimensions()  # some writers state wrong ones
            with Path(folder, f"{number}.tsv").open("w", encoding="utf-8", newline="") as text:
                writer = csv.writer(text, delimiter="\t", lineterminator="\n")
                for row, _ in zip(sheet.iter_rows(values_only=True), range(_SHEET_ROWS), strict=False):
                    limits.check_size(path, len(row), 1)
                    writer.writerow([_text(cell) for cell in row])
                    if sheet.title not in sheets and any(cell is not None for cell in row):
                        sheets[sheet.title] = Path(text.name)
        if not sheets:
            raise EcgjaxError(f"{path} has only empty sheets.")
        yield sheets


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    return "" if cell is None else " ".join(str(cell).split())
