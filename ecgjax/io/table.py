"""Text tables: CSV and its kin, as devices, scripts and spreadsheets write them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits
from ecgjax.io.cell_lists import columns_of_lists, table_of_lists
from ecgjax.io.columns import Column, Columns
from ecgjax.io.devices import read_device_preamble
from ecgjax.io.dialect import MISSING, Dialect, is_moment, is_number, sniff, to_numbers
from ecgjax.io.preamble import Preamble, read_preamble
from ecgjax.io.text import encoding_of
from ecgjax.io.times import past_midnight, seconds_on_the_clock
from ecgjax.terminal import without_library_warnings

_CHUNK_CELLS = 2_000_000


def read_table(path: Path, name: Path | None = None, described: Preamble | None = None) -> Columns:
    """The numeric columns of the table at `path`, which errors call `name`. Another file may have `described` them."""
    name = name or path
    encoding = encoding_of(path)
    if (lists := table_of_lists(path, encoding, name)) is not None:
        return columns_of_lists(lists, name)
    dialect = sniff(path, encoding, name)
    if dialect.width > limits.MAX_CHANNELS and len(dialect.first_rows) <= 16:
        return _leads_in_rows(dialect)
    limits.check_size(name, 0, dialect.width)
    dialect, preamble = read_device_preamble(dialect) or (dialect, read_preamble(dialect))
    if described and len(described.headings) != dialect.width:
        raise EcgjaxError(f"{name} has {dialect.width} columns, but its JSON file names {len(described.headings)}.")
    preamble = described or preamble
    kinds = {i: _kind(dialect, i) for i, heading in enumerate(preamble.headings) if heading is not None}
    pieces: dict[int, list[np.ndarray]] = {i: [] for i, kind in kinds.items() if kind != "text"}
    stray_lines = []
    for chunk in chunks(path, encoding, dialect, as_text=[i for i in kinds if kinds[i] == "moment"]):
        stray = np.zeros(len(chunk), bool)
        for i, piece in pieces.items():
            if kinds[i] == "moment":
                piece.append(seconds_on_the_clock(chunk[i]))
            else:
                values, odd = to_numbers(chunk[i], dialect.decimal)
                piece.append(values)
                stray |= odd
        stray_lines.append(chunk.index[stray].to_numpy() + len(dialect.above) + 1)
        limits.check_size(name, chunk.index[-1] if len(chunk) else 0, len(pieces))

    columns = []
    for i in list(pieces):
        values, moment = np.concatenate(pieces.pop(i)), kinds[i] == "moment"
        values = past_midnight(values) if moment else values
        columns.append(Column(values, preamble.headings[i] or "", "s" if moment else preamble.units[i]))
    return Columns(columns, preamble.fs, _about_stray_text(np.concatenate(stray_lines), columns, name))


def chunks(path: Path, encoding: str, dialect: Dialect, as_text: list[int]) -> Iterator[pd.DataFrame]:
    """The table's data rows, a bounded number at a time. An empty line is a row of missing values."""
    with path.open(encoding=encoding, errors="replace") as file:
        for _ in dialect.above:
            file.readline()
        with without_library_warnings():
            reader = pd.read_csv(
                file,
                sep=r"\s+" if dialect.separator == " " else dialect.separator,
                quotechar=dialect.quote,
                decimal=dialect.decimal,
                names=range(dialect.width),
                usecols=range(dialect.width),
                index_col=False,
                dtype=dict.fromkeys(as_text, str),
                na_values={i: ("",) if i in as_text else MISSING for i in range(dialect.width)},
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=dialect.double_spaced,
                chunksize=max(1, _CHUNK_CELLS // dialect.width),
                low_memory=False,
            )
        while True:
            with without_library_warnings():  # not across the `yield`, where it would hold up other threads
                chunk = next(reader, None)
            if chunk is None:
                return
            yield chunk


def _kind(dialect: Dialect, column: int) -> str:
    cells = [row[column] for row in dialect.first_rows if column < len(row) and row[column] not in MISSING]
    cells = cells[:: max(1, len(cells) // 100)]
    if sum(is_moment(cell) and ":" in cell for cell in cells) > len(cells) / 2:
        return "moment"
    return "number" if sum(is_number(c) and not is_moment(c) for c in cells) >= len(cells) / 2 else "text"


def _leads_in_rows(dialect: Dialect) -> Columns:
    rows = [pd.Series(row[: dialect.width]).reindex(range(dialect.width)) for row in dialect.first_rows]
    return Columns([Column(to_numbers(row, dialect.decimal)[0]) for row in rows], read_preamble(dialect).fs)


def _about_stray_text(lines: np.ndarray, columns: list[Column], name: Path) -> tuple[str, ...]:
    if not len(lines):
        return ()
    where = f"{len(lines):,} lines have text in place of a number, first line {lines[0]:,}"
    if len(lines) > max(20, len(columns[0].values) / 20):
        raise EcgjaxError(f"{name}: {where}. Check the separator and the decimal mark there.")
    return (f"{where}; they count as missing.",)
