"""HDF5, and MATLAB 7.3, which is built on it. Nothing that lies in another file is read."""

from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.io import limits
from ecgjax.io.extras import library

_MAX_DEPTH = 16


def load_hdf5(path: Path) -> dict[str, Any]:
    """Groups become dictionaries. A data set with attributes becomes one too, with its values under `data`."""
    h5py = library("h5py", path)
    with h5py.File(path, "r", locking=False) as file:
        return _Loader(h5py, file, path).group(file, 0)


class _Loader:
    def __init__(self, h5py: Any, file: Any, path: Path) -> None:
        self.h5py, self.file, self.path = h5py, file, path
        self.bytes, self.values, self.visited = 0, 0, {file.id}

    def group(self, group: Any, depth: int) -> dict[str, Any]:
        # MATLAB keeps the content of cells and objects in `#refs#` and `#subsystem#`.
        names = [name for name in group if not str(name).startswith("#")]
        own = [name for name in names if isinstance(group.get(name, getlink=True), self.h5py.HardLink)]
        members = {str(name): self._node(group[name], depth + 1) for name in own}
        of_structs = [name for name in own if self._is_field_of_structs(group[name])]
        if of_structs:  # MATLAB stores an array of structs as one struct of lists
            rows = zip(*(np.atleast_1d(members[name]) for name in of_structs), strict=False)
            return {str(number): dict(zip(of_structs, row, strict=True)) for number, row in enumerate(rows, 1)}
        return _attributes(group) | members

    def _node(self, node: Any, depth: int) -> Any:
        if depth > _MAX_DEPTH or {"MATLAB_object_decode", "MATLAB_empty", "MATLAB_sparse"} & set(node.attrs):
            return None
        if isinstance(node, self.h5py.Group):
            seen = node.id in self.visited
            self.visited.add(node.id)
            return None if seen else self.group(node, depth)
        if not isinstance(node, self.h5py.Dataset) or node.shape is None or node.external or node.is_virtual:
            return None
        # A data set may claim any size and store nothing. Each also costs time, however small it is.
        self.bytes, self.values = self.bytes + max(node.nbytes, 4096), self.values + node.size
        limits.check_unpacked(self.path, self.bytes)
        limits.check_size(self.path, self.values, 1)
        values = np.asarray(node[()])
        if node.dtype == object and self.h5py.check_ref_dtype(node.dtype):
            cells = np.empty(values.size, object)
            for position, reference in enumerate(values.ravel()):
                cells[position] = self._node(self.file[reference], depth + 1) if reference else None
            return cells[0] if len(cells) == 1 and "MATLAB_class" in node.attrs else cells
        if "MATLAB_class" in node.attrs:
            return _of_matlab(values, node.attrs["MATLAB_class"])
        attributes = _attributes(node)
        return attributes | {"data": values} if attributes else values

    def _is_field_of_structs(self, node: Any) -> bool:
        references = isinstance(node, self.h5py.Dataset) and self.h5py.check_ref_dtype(node.dtype)
        return bool(references) and "MATLAB_class" in node.parent.attrs and "MATLAB_class" not in node.attrs


def _attributes(node: Any) -> dict[str, Any]:
    return {name: node.attrs[name] for name in node.attrs if not name.startswith(("MATLAB_", "H5PATH", "DIMENSION_"))}


def _of_matlab(values: np.ndarray, kind: bytes | str) -> np.ndarray:
    """MATLAB stores its axes in reverse, and text as numbers."""
    if kind in (b"char", "char"):
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values.T)]).squeeze()
    return values.T.squeeze()
