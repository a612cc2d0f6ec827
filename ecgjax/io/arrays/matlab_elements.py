"""Check the nested elements of a MATLAB 5 or 7 file, since SciPy crashes on some damaged ones."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgjax.io import limits

# The types of elements, and the classes of arrays, of MathWorks' "MAT-File Format".
_NUMBERS_AND_TEXT, _ARRAY, _COMPRESSED = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}, 14, 15
_CONTAINERS, _SPARSE, _OBJECT = (1, 2, 3, 16), 5, 17
_HEADER_BYTES, _COMPLEX = 128, 0x800


def checked_variables(path: Path) -> Iterator[bytes]:
    """Each variable that is no object, as an uncompressed file of its own. Damage raises a ValueError."""
    content = path.read_bytes()
    header, unpacked = content[:_HEADER_BYTES], 0
    order = "<" if header.endswith(b"IM") else ">"
    for kind, data in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacked += struct.unpack(f"{order}4xI", zlib.decompressobj().decompress(data, 8))[0]
            limits.check_unpacked(path, unpacked)
            kind, data = next(_elements(memoryview(zlib.decompressobj().decompress(data, unpacked + 8)), order))
        if kind != _ARRAY:
            raise ValueError("a variable is no array")
        if _check_array(data, order):
            yield header + struct.pack(f"{order}II", _ARRAY, len(data)) + data


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        small = kind >> 16  # up to four bytes share their eight with the type and the size
        kind, size, start = (kind & 0xFFFF, small, at + 4) if small else (kind, size, at + 8)
        if start + size > len(data) or small > 4:
            raise ValueError("an element is cut short")
        yield kind, data[start : start + size]
        at = start + size if kind == _COMPRESSED else at + 8 + (0 if small else size + -size % 8)


def _check_array(data: memoryview, order: str) -> bool:
    """Whether an array has a name and is no object. The nameless variable holds the content of all objects."""
    if not data:
        return False
    parts = list(_elements(data, order))
    first_types = {kind for kind, _ in parts[:3]}
    if len(data) % 8 or len(parts) < 3 or len(parts[0][1]) != 8 or not first_types <= _NUMBERS_AND_TEXT:
        raise ValueError("an array lacks its class, shape or name")
    flags, rest = struct.unpack_from(f"{order}I", parts[0][1])[0], parts[3:]
    for kind, content in rest:
        if kind == _ARRAY and flags & 0xFF in (*_CONTAINERS, _OBJECT):
            _check_array(content, order)
        elif kind not in _NUMBERS_AND_TEXT:
            raise ValueError("an element has no valid type")
    if flags & 0xFF == _OBJECT:
        return False
    shape = np.frombuffer(parts[1][1], f"{order}u4").tolist()
    size = math.prod(shape) if shape else math.inf
    expected = (3 if flags & 0xFF == _SPARSE else 1) + bool(flags & _COMPLEX)
    if (flags & 0xFF not in _CONTAINERS and len(rest) != expected) or (flags & 0xFF != _SPARSE and size > len(data)):
        raise ValueError("an array is not as long as it says")
    return len(parts[2][1]) > 0
