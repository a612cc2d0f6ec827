"""Write files whole or not at all, keep users' text from becoming a formula, and name a file that cannot be read."""

from __future__ import annotations

import csv
import json
import math
import os
import re
import secrets
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgjax.errors import EcgjaxError, option

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

PARTIAL = ".partial"
_ROWS_AT_ONCE = 50_000
_JSON = json.JSONEncoder(ensure_ascii=False)
# A lone sign is a beat symbol, and no formula. Text that already looks quoted is quoted again, to be undone.
_FORMULA = r"'*(?:[=@\t\r]|\s*[-+=@].)"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is written and on disk."""
    scratch = path.with_name(f".{secrets.token_hex(8)}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise EcgjaxError(f"cannot write {path}: {error.strerror or error}.") from error


def require_writable(folder: Path) -> Path:
    """The folder, if it can be written or made. This is asked before the work, and makes nothing."""
    try:
        tempfile.TemporaryFile(dir=next(filter(Path.exists, (folder, *folder.absolute().parents)))).close()
    except OSError as error:
        raise EcgjaxError(f"cannot write to {folder}: {error.strerror}. Choose another {option('out')}.") from error
    return folder


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def write_json(path: Path, content: Any) -> None:
    """Write JSON, with null for every number that is not finite."""
    write_text(path, _indented(plain(content), "\n") + "\n")


def _indented(content: Any, newline: str) -> str:
    """An item of a list has one line. With its own `indent`, the json module would leave its fast encoder."""
    inner = newline + "  "
    if isinstance(content, dict) and any(isinstance(value, dict | list) for value in content.values()):
        items = (f"{_JSON.encode(str(key))}: {_indented(value, inner)}" for key, value in content.items())
        return "{" + inner + f",{inner}".join(items) + newline + "}"
    if isinstance(content, list) and content and isinstance(content[0], dict | list):
        return "[" + inner + f",{inner}".join(map(_JSON.encode, content)) + newline + "]"
    return _JSON.encode(content)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    write_csv_in_parts(path, [table])


def write_csv_in_parts(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    """Write a CSV file as `write_csv` does, from a table that comes some rows at a time."""
    import pandas as pd

    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
        for number, part in enumerate(parts):
            for name, cells in part.items():
                if not pd.api.types.is_numeric_dtype(cells):
                    guarded = {cell: _as_text(cell) for cell in cells.unique()}
                    if any(cell is not text for cell, text in guarded.items()):
                        part = part.copy(deep=False)
                        part[name] = cells.map(guarded)
            header = not number and list(map(_as_text, part))
            part.to_csv(file, index=False, header=header, float_format="%.7g", lineterminator="\n")


def write_columns(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """Write a CSV file as `write_csv` does, from plain arrays.

    On a short table, a data frame's overhead would be most of the time.
    """
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, columns))
        for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
            writer.writerows(
                zip(*(_cells(own[start : start + _ROWS_AT_ONCE]) for own in columns.values()), strict=True)
            )


def _cells(values: np.ndarray) -> list[Any]:
    """A column's cells, in which a float32 has seven digits and NaN is empty."""
    cells = values.tolist()
    if values.dtype.kind == "f":
        form = "{:.7g}".format if values.itemsize == 4 else repr
        return ["" if math.isnan(cell) else form(cell) for cell in cells]
    guarded = {cell: _as_text(cell) for cell in set(cells)} if values.dtype.kind in "UO" else {}
    return list(map(guarded.__getitem__, cells)) if guarded else cells


def plain(content: Any) -> Any:
    """Turn nested NumPy values into what JSON holds."""
    if type(content) in (str, bool, int):  # most values, which this spares the other checks
        return content
    if type(content) is float:
        return content if math.isfinite(content) else None
    if hasattr(content, "tolist"):
        content = content.tolist()
    if isinstance(content, dict):
        return {key: plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [plain(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA, cell, re.DOTALL) else cell


def unguarded(cell: str) -> str:
    """A cell without the apostrophe that kept it from being a formula."""
    return cell[1:] if cell.startswith("'") and re.match(_FORMULA, cell[1:], re.DOTALL) else cell


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever a format's library raises on a broken file as an error that names the file."""
    try:
        yield
    except EcgjaxError:
        raise
    except MemoryError as error:
        raise EcgjaxError(f"{path} does not fit into memory. Read one lead, or split the file.") from error
    except Exception as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or of another format ({str(error)[:160]})"
        raise EcgjaxError(f"cannot read {path}: {cause}.") from error


def read_csv(path: Path) -> pd.DataFrame:
    """A table that `write_csv` wrote, with every cell as the text that it was given."""
    import pandas as pd

    with reading(path):
        return pd.read_csv(path, dtype=object, keep_default_na=False).rename(columns=unguarded).map(unguarded)
