"""Files of named arrays: NumPy, MATLAB, HDF5 and JSON. Each is loaded as a tree of dictionaries, and none runs code."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ecgjax.io.arrays.hdf5 import load_hdf5
from ecgjax.io.arrays.json import load_json
from ecgjax.io.arrays.matlab import load_matlab
from ecgjax.io.arrays.numpy import load_npy, load_npz
from ecgjax.io.arrays.signals import read_arrays

__all__ = ["LOADERS", "load_matlab", "load_npz", "read_arrays"]

LOADERS: dict[str, Callable[[Path], dict[str, Any]]] = {
    "hdf5": load_hdf5,
    "json": load_json,
    "matlab": load_matlab,
    "npy": load_npy,
    "npz": load_npz,
}
