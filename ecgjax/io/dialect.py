"""How a text table is written: its separator, its decimal mark, and the line where its numbers start."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from ecgjax.errors import EcgjaxError

MISSING = ("", "-", "--", "?", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "null", "NULL", "None", "#N/A", "#NV")
NO_SEPARATOR = "\x1f"
RATE_KEY = r"sampl\w*[ _-]?(?:rate|freq\w*)|abtast\w+|(?<![a-z])(?:fs|sfreq|srate)(?![a-z])"
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,'\u2019\u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)?")
_MOMENT = re.compile(r"\[?(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]?)?(\d+:\d\d[\d:.,]*[\w +:/-]{0,14})?\]?")
_WHOLE_NUMBER = re.compile(r"-?\d{1,15}")
_ANY_DIGIT = str.maketrans("23456789", "11111111")
_SNIFFED_LINES = 2000
_SNIFFED_CHARACTERS = 4 << 20


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    quote: str
    above: tuple[str, ...]
    first_rows: tuple[tuple[str, ...], ...]
    # An empty line after every row, as Python on Windows writes them, is no missing sample.
    double_spaced: bool

    @property
    def width(self) -> int:
        """The usual number of cells in a row."""
        return int(np.bincount([len(row) for row in self.first_rows]).argmax())

    @property
    def is_mostly_numbers(self) -> bool:
        cells = [cell for row in self.first_rows[:100] for cell in row if cell]
        return sum(is_number(cell) or is_moment(cell) for cell in cells) >= len(cells) / 2

    def cells(self, line: str) -> tuple[str, ...]:
        return _cells(line, self.separator, self.quote)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_moment(cell: str) -> bool:
    """Whether a cell is a date, a time of day or an elapsed time."""
    return bool(cell.strip("[]")) and bool(_MOMENT.fullmatch(cell))


def sniff(path: Path, encoding: str, name: Path) -> Dialect:
    """Find the dialect of the file at `path`, which errors call `name`, from its first lines."""
    with path.open(encoding=encoding, errors="replace") as file:
        text = file.read(_SNIFFED_CHARACTERS)
    if re.match(r"\s*<(!doctype|html|head|body|\?xml|!--|meta|div|table)", text, re.IGNORECASE):
        raise EcgjaxError(f"{name} is a web page or XML, not a table. Download the raw file instead.")
    lines = text.split("\n")
    lines = lines[: min(_SNIFFED_LINES, len(lines) - (len(text) == _SNIFFED_CHARACTERS))]
    quote = "'" if sum(line.startswith("'") for line in lines) > sum('"' in line for line in lines) else '"'

    # The body decides: a preamble may use any punctuation.
    filled = [line for line in lines if line.strip()]
    body = filled[len(filled) // 2 :][-100:]
    separator = next((s for s in ("\t", ";", "|", ",", " ") if _separates(body, s, quote)), NO_SEPARATOR)
    rows = [_cells(line, separator, quote) for line in lines]
    start = _first_data_row(rows)
    if start is None:
        raise EcgjaxError(f"{name} has no rows of numbers. Check that it is the right file.")
    if separator in (",", NO_SEPARATOR) and _is_one_column_with_commas(lines, rows, start):
        separator, rows = NO_SEPARATOR, [_cells(line, NO_SEPARATOR, quote) for line in lines]
        start = _first_data_row(rows) or 0
    data = tuple(row for row in rows[start:] if any(row))
    spaced = len(data) > 1 and not any(line.strip() for line in lines[start + 1 :: 2])
    return Dialect(separator, _decimal_mark(data), quote, tuple(lines[:start]), data, spaced)


def to_numbers(cells: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """A column as float64, and which of its cells hold something that is neither a number nor missing."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(np.float64), np.zeros(len(cells), bool)
    text = cells.fillna("").astype(str).str.strip(" \t'\"\u00a0\x1a").str.replace("\u2212", "-")
    # Only whole groups of three are thousands, so that a stray decimal mark of the other kind is noticed.
    mark = "." if decimal == "," else ","
    groups = f"[{mark} '\u2019\u00a0\u202f]"
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({groups}\d{{3}})+(\{decimal}\d*)?")
    bare = text.mask(grouped, text[grouped].str.replace(groups, "", regex=True)).str.replace(decimal, ".")
    values = pd.to_numeric(bare, errors="coerce").to_numpy(np.float64)
    return values, np.isnan(values) & ~text.isin(MISSING).to_numpy()


def _cells(line: str, separator: str, quote: str) -> tuple[str, ...]:
    if separator == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, quotechar=quote, skipinitialspace=True), [])
    except csv.Error:
        return (line,)
    return tuple(cell.strip(" \t'\"\u00a0") for cell in cells)


def _separates(body: list[str], separator: str, quote: str) -> bool:
    split = [_cells(line, separator, quote) for line in body]
    if separator == ",":  # in "0,5 1,25" the commas are decimal marks
        split = [row for row in split if not any(re.fullmatch(r"\d+\s+-?\d+", cell) for cell in row)]
    return sum(len(row) > 1 for row in split) > len(body) / 2


def _first_data_row(rows: list[tuple[str, ...]]) -> int | None:
    """Find the first row that has numbers wherever the body of the table has them."""

    def is_value(cell: str) -> bool:
        return is_number(cell) or is_moment(cell)

    last = list(islice((row for row in reversed(rows) if any(map(is_number, row))), 100))
    body = last[: (len(last) + 1) // 2]
    if not body:
        return None
    width = int(np.bincount([len(row) for row in body]).argmax())
    numeric = [i for i in range(width) if sum(i < len(r) and is_value(r[i]) for r in body) > len(body) / 2]

    def is_data(row: tuple[str, ...]) -> bool:
        cells = [row[i] if i < len(row) else "" for i in numeric]
        fits = all(is_value(cell) or cell in MISSING for cell in cells) and not any(row[width + 1 :])
        return fits and any(cell not in ("", "--") for cell in cells)

    # A preamble may hold a stray number, so the data starts where data rows keep coming.
    filled = [i for i, row in enumerate(rows) if any(row)]
    for position, i in enumerate(filled):
        if all(is_data(rows[following]) for following in filled[position : position + 4]):
            return _after_headings(rows, i, width)
    return None


def _after_headings(rows: list[tuple[str, ...]], start: int, width: int) -> int:
    """Move the start up over a few rows with a spoilt cell, if the headings are right above them."""
    for i in reversed(range(max(0, start - 5), start)):
        if len(rows[i]) != width or re.search(RATE_KEY, rows[i][0], re.IGNORECASE):
            break
        if not any(map(is_number, rows[i])):
            return i + 1
    return start


def _is_one_column_with_commas(lines: list[str], rows: list[tuple[str, ...]], start: int) -> bool:
    """Whether lines such as `-995,67` hold one number rather than two."""
    data = [line.strip() for line in lines[start:] if line.strip() not in MISSING]
    data = data[:-1] or data  # the last line may be cut short
    plain = [line for line in data if re.fullmatch(r"[-+\u2212]?\d+(,\d+)?([eE][-+]?\d+)?", line)]
    if len(plain) < 0.98 * len(data):
        return False
    # A whole number has no leading zero and no sign before a zero, and a table has no half rows.
    if sum(bool(re.search(r",0\d|^-0,|^[^,]*$", line)) for line in plain) > len(plain) / 500:
        return True
    counts = np.diff([int(re.sub(r"\D", "", line.split(",")[0])[:15]) for line in plain] or [0])
    heading = rows[start - 1] if start else ()
    return len(heading) == 1 and not (counts > 0).all()


def _decimal_mark(rows: tuple[tuple[str, ...], ...]) -> str:
    """The mark that more cells prove to be decimal. `1,234` alone proves nothing, except beside `987`."""
    votes = {".": 0.0, ",": 0.0}
    # Which digits a cell has does not matter, so there are only a few different cells to look at.
    shapes = Counter("\n".join(cell for row in rows for cell in row[:32]).translate(_ANY_DIGIT).split("\n"))
    for cell, count in shapes.items():
        if is_number(cell) and (marks := re.findall(r"[.,]", cell)):
            thousands = re.fullmatch(r"\D?[1-9]\d{0,2}[.,]\d{3}", cell)
            if marks.count(marks[-1]) == 1:
                votes[marks[-1]] += 0.001 * count if thousands else count
            else:
                votes["." if marks[-1] == "," else ","] += count
    likelier, other = (",", ".") if votes[","] > votes["."] else (".", ",")
    return other if _groups_thousands(rows, likelier) else likelier


def _groups_thousands(rows: tuple[tuple[str, ...], ...], mark: str) -> bool:
    """Whether a column moves between values such as `987` and `1,024`, which as decimals would lie far apart."""
    for column in list(zip_longest(*rows, fillvalue=""))[:32]:
        plain = [abs(int(cell)) for cell in filter(_WHOLE_NUMBER.fullmatch, column)]
        marked = [cell for cell in column if mark in cell and is_number(cell)] if plain else []
        if marked and all(re.fullmatch(rf"-?[1-9]\d{{0,2}}\{mark}\d{{3}}", cell) for cell in marked):
            return max(plain) < 1000 and np.median(plain) > 20 * np.median([abs(int(cell[:-4])) for cell in marked])
    return False
