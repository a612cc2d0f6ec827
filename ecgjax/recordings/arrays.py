"""NumPy and MATLAB files. Neither is ever unpickled."""

import math
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError, listing
from ecgjax.recordings import limits
from ecgjax.recordings.columns import Column, Columns
from ecgjax.recordings.leads import is_ecg

_RATE = re.compile(r"f_?s|sfreq|srate|sr|freq\w*|rate|hz|sampl\w*(rate|freq\w*)", re.IGNORECASE)
_TIME = re.compile(r"t|tm|time\w*", re.IGNORECASE)
_SIGNAL = re.compile(r"val|data|sig\w*|x", re.IGNORECASE)


def read_numpy(path: Path) -> Columns:
    if path.suffix.lower() == ".npz":
        return _columns(load_npz(path), path)
    # A memory map checks the header's shape against the size of the file, and allocates nothing.
    return _columns({"": np.load(path, mmap_mode="r", allow_pickle=False)}, path)


def read_matlab(path: Path) -> Columns:
    return _columns(dict(_fields(load_matlab(path))), path)


def load_npz(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an archive, once each header is seen to fit the bytes behind it."""
    with zipfile.ZipFile(path) as archive:
        for item in archive.infolist():
            with archive.open(item) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                shape, _, dtype = header(file)
            limits.check_size(path, math.prod(shape), 1)
            if dtype.hasobject:
                raise EcgjaxError(f"{path}: {item.filename} holds Python objects. Save numbers or strings.")
            if math.prod(shape) * dtype.itemsize > item.file_size:
                raise EcgjaxError(f"{path} is truncated: {item.filename} is shorter than its header says.")
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def load_matlab(path: Path) -> dict[str, Any]:
    import scipy.io

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise EcgjaxError(f"{path} is a MATLAB 7.3 file. Save it again with the option -v7.")
    limits.check_size(path, sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)), 1)
    return scipy.io.loadmat(path, simplify_cells=True)


def _fields(struct: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _fields(value)
        elif not name.startswith("__") and not isinstance(value, list):
            yield name, np.asarray(value)


def _columns(arrays: dict[str, np.ndarray], path: Path) -> Columns:
    """Pick the signal, its times and its rate out of named arrays. Time runs along the longer axis."""
    if len(arrays) == 1 and (names := (only := next(iter(arrays.values()))).dtype.names):
        return Columns([Column(only[name].ravel(), name) for name in names if only[name].dtype.kind in "fiu"])
    numeric = {name: array.squeeze() for name, array in arrays.items() if array.dtype.kind in "fiu"}
    rates = [float(array) for name, array in numeric.items() if array.ndim == 0 and _RATE.fullmatch(name)]
    series = {name: array for name, array in numeric.items() if array.ndim in (1, 2) and array.size > 1}
    signals = [name for name in series if not _TIME.fullmatch(name)]
    if not signals:
        shapes = listing(f"{name} {array.shape}".strip() for name, array in arrays.items())
        raise EcgjaxError(f"{path} holds no numeric array of [time] or [time, leads], only: {shapes}.")
    main = max(signals, key=lambda n: (is_ecg(n), bool(_SIGNAL.fullmatch(n)), series[n].size))
    length = max(series[main].shape)
    limits.check_size(path, length, series[main].size // length)
    unit = next((str(a.ravel()[0]) for n, a in arrays.items() if n.lower() in ("unit", "units") and a.size), "")

    columns = []
    for name in sorted(series, key=lambda name: name != main):
        array = series[name]
        if name == main and array.ndim == 2:
            leads = array.T if len(array) == length else array
            columns += [Column(values, "", unit) for values in leads]
        elif array.shape == (length,):
            columns.append(Column(array, name, "" if _TIME.fullmatch(name) else unit))
    return Columns(columns, rates[0] if rates else None)
