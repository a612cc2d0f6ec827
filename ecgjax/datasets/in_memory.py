"""Data that a user gives as arrays or as a data frame. It is stored in the cache, where a run finds it again."""

import hashlib
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ecgjax.datasets.label_table import file_column
from ecgjax.datasets.location import cache_folder
from ecgjax.errors import EcgjaxError
from ecgjax.io.files import replacing
from ecgjax.io.folders import LABEL_FILE
from ecgjax.io.paths import PathLike, local_path, optional_path

DataSource: TypeAlias = PathLike | pd.DataFrame | np.ndarray | Mapping[str, Any] | tuple[Any, ...] | list[Any]
_IN_A_TUPLE = ("x", "labels", "patients")


def data_path(data: DataSource | None) -> Path | None:
    return optional_path(data) if data is None or isinstance(data, str | os.PathLike) else stored(data)


def stored(data: DataSource) -> Path:
    """A table of examples, or a folder with a table of files, that is named after its content."""
    if not isinstance(data, pd.DataFrame):
        np.savez(packed := io.BytesIO(), **(arrays := _arrays(data)))
        return _written("arrays.npz", packed.getvalue(), _digest_of(arrays))
    table = data.reset_index(drop=not any(data.index.names))
    if (column := file_column(list(map(str, table)))) is not None:
        table.isetitem(column, table.iloc[:, column].map(lambda name: local_path(str(name)).absolute(), "ignore"))
    content = (
        table.map(_cell).to_csv(index=False, lineterminator="\n") if column is not None else table.to_csv(index=False)
    )
    path = _written(
        "table.csv" if column is None else LABEL_FILE, content.encode(), hashlib.sha256(content.encode()).hexdigest()
    )
    return path if column is None else path.parent


def _cell(value: object) -> object:
    """Several labels of a file are joined, and none are written as an empty list, which an empty cell need not mean."""
    return ("|".join(map(str, value)) or "[]") if isinstance(value, list | tuple | set | np.ndarray) else value


def _arrays(data: Any) -> dict[str, Any]:
    if hasattr(data, "__array__"):
        data = (data,)
    if isinstance(data, tuple | list) and 1 <= len(data) <= len(_IN_A_TUPLE):
        data = dict(zip(_IN_A_TUPLE, data, strict=False))
    if not isinstance(data, Mapping):
        raise EcgjaxError(
            f"data must be a path, a data frame, (x, labels, patients) or named arrays, not {type(data).__name__}."
        )
    arrays = {}
    for name, values in data.items():
        try:
            array = np.asarray(values)
        except ValueError:
            raise EcgjaxError(f"the rows of {name} differ in length. Give recordings of any length as files.") from None
        arrays[str(name)] = np.where(pd.isna(array), "", array).astype(str) if array.dtype == object else array
    return arrays


def _digest_of(arrays: dict[str, np.ndarray]) -> str:
    """An archive's own bytes hold the time at which it was made."""
    digest = hashlib.sha256()
    for name, array in arrays.items():
        digest.update(f"{name} {array.dtype} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _written(name: str, content: bytes, digest: str) -> Path:
    path = cache_folder() / "given" / digest[:16] / name
    if not path.is_file():
        path.parents[1].mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds patients' signals
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return path
