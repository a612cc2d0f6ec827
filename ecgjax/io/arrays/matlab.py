"""MATLAB files. Objects, such as a `datetime` or a `table`, have no public format and are left out."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits
from ecgjax.io.arrays.hdf5 import load_hdf5
from ecgjax.io.arrays.matlab_elements import checked_variables
from ecgjax.terminal import without_library_warnings


def load_matlab(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, without_library_warnings():
        version = scipy.io.matlab.matfile_version(file)[0]
        if version == 2:  # MATLAB 7.3
            return load_hdf5(path)
        if version == 0:  # MATLAB 4
            limits.check_unpacked(path, sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file)))
        content: dict[str, Any] = {}
        for part in map(io.BytesIO, checked_variables(path)) if version else [file]:
            content |= scipy.io.loadmat(part, simplify_cells=True)
    if not content:
        raise EcgjaxError(
            f"{path} holds only MATLAB objects, such as a timetable, or nothing. Save the signal as a plain array."
        )
    return {name: _without_objects(value) for name, value in content.items() if not name.startswith("__")}


def _without_objects(value: Any) -> Any:
    matlab = scipy.io.matlab
    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabFunction | matlab.MatlabObject):
        return np.empty(0)
    if isinstance(value, dict):
        return {name: _without_objects(item) for name, item in value.items()}
    return [_without_objects(item) for item in value] if isinstance(value, list) else value
