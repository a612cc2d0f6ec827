"""Parquet tables."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.io import limits
from ecgjax.io.cell_lists import columns_of_lists
from ecgjax.io.columns import Column, Columns
from ecgjax.io.dialect import RATE_KEY, is_moment
from ecgjax.io.extras import library
from ecgjax.io.times import seconds_of


def read_parquet(path: Path) -> Columns:
    with path.open("rb") as file:
        source = library("pyarrow.parquet", path).ParquetFile(file)
        groups = [source.metadata.row_group(i) for i in range(source.metadata.num_row_groups)]
        limits.check_size(path, source.metadata.num_rows, source.metadata.num_columns)
        limits.check_unpacked(path, sum(g.column(i).num_values for g in groups for i in range(g.num_columns)))
        table = source.read(use_threads=False)
    frame = table.to_pandas(ignore_metadata=True)
    if any(str(field.type).partition("<")[0].endswith("list") for field in table.schema):
        return columns_of_lists(frame, path)
    columns = [column for name in frame if (column := _column(frame[name])) is not None]
    indexes = (table.schema.pandas_metadata or {}).get("index_columns", ())
    return Columns(columns + _ranges(indexes, len(frame)), _stated_rate(table.schema.metadata or {}))


def _ranges(indexes: list[Any], rows: int) -> list[Column]:
    """pandas keeps an evenly spaced index in the metadata alone. One with a name may be the time."""
    named = [index for index in indexes if isinstance(index, dict) and index.get("name")]
    return [Column(index["start"] + index["step"] * np.arange(rows), str(index["name"])) for index in named]


def _column(cells: pd.Series) -> Column | None:
    heading = re.sub(r"__index_level_\d+__", "index", str(cells.name))
    if cells.dtype.kind in "Mm":
        return Column((cells - cells.min()).dt.total_seconds().to_numpy(), "time", "s")
    if cells.dtype.kind in "fiu":
        return Column(cells.to_numpy(), heading)
    if len(cells) and is_moment(str(cells.iloc[0])) and ":" in str(cells.iloc[0]):
        return Column(seconds_of(cells), "time", "s")
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64) if cells.dtype.kind == "O" else None
    return Column(numbers, heading) if numbers is not None and np.isfinite(numbers).mean() > 0.5 else None


def _stated_rate(metadata: dict[bytes, bytes]) -> float | None:
    """The rate among the file's own keys, or among a data frame's `attrs`."""
    entries: dict[str, Any] = {
        key.decode(errors="replace"): text.decode(errors="replace") for key, text in metadata.items()
    }
    entries |= json.loads(entries.get("PANDAS_ATTRS", "{}"))
    entries |= json.loads(entries.get("pandas", "{}")).get("attributes", {})
    stated = [str(value) for key, value in entries.items() if re.fullmatch(RATE_KEY, key, re.IGNORECASE)]
    return next((float(text) for text in stated if re.fullmatch(r"\d+(\.\d*)?", text)), None)
