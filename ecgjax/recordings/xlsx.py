"""Excel workbooks. The longest sheet is written out as text, for the table reader to make sense of."""

import csv
import datetime
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.recordings import limits
from ecgjax.recordings.columns import Columns
from ecgjax.recordings.table import read_table

_MAX_UNPACKED_BYTES = 4 << 30
_SHEET_ROWS = 1 << 20


def read_xlsx(path: Path) -> Columns:
    with as_text(path) as text:
        return read_table(text, path)


@contextmanager
def as_text(path: Path) -> Iterator[Path]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(item.file_size for item in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise EcgjaxError(f"{path} unpacks to more than {_MAX_UNPACKED_BYTES >> 30} GiB. Save it as CSV.")
    with tempfile.TemporaryDirectory() as folder, path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        texts = []
        for number, sheet in enumerate(book.worksheets):
            sheet.reset_dimensions()  # some writers state wrong ones
            texts.append(Path(folder, f"{number}.tsv"))
            with texts[-1].open("w", encoding="utf-8", newline="") as text:
                writer = csv.writer(text, delimiter="\t", lineterminator="\n")
                for row, _ in zip(sheet.iter_rows(values_only=True), range(_SHEET_ROWS), strict=False):
                    limits.check_size(path, len(row), 1)
                    writer.writerow([_text(cell) for cell in row])
        yield max(texts, key=lambda text: text.stat().st_size)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    return "" if cell is None else " ".join(str(cell).split())
