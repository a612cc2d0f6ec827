"""NumPy's `.npy` and `.npz` files. Neither is ever unpickled."""

import math
import zipfile
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits


def load_npy(path: Path) -> dict[str, np.ndarray]:
    # A memory map checks the header's shape against the size of the file, and allocates nothing.
    return {"": np.load(path, mmap_mode="r", allow_pickle=False)}


def load_npz(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an archive, once each header is seen to fit the bytes behind it."""
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(path, sum(item.file_size for item in archive.infolist()))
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
