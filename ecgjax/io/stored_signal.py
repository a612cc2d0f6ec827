"""A signal that is too long for memory stays in its file, and is read a piece at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

# A signal of more values stays in its file, and is worked through so many at a time.
_MOST_VALUES, _PIECE_VALUES = 1 << 24, 1 << 22
# From the first sample, the one after the last, and some columns to `[time, columns]`.
Read = Callable[[int, int, Sequence[int]], np.ndarray]


@dataclass(frozen=True, eq=False)
class StoredSignal:
    """A signal in a file, which stands in for an array of `[time, leads]` or `[time]` in code that only slices it.

    `signal[start:stop]` and `signal[start:stop, leads]` read from the file. `signal[:, leads]` reads nothing yet.
    """

    read: Read
    length: int
    columns: np.ndarray

    def __len__(self) -> int:
        return self.length

    @property
    def shape(self) -> tuple[int, ...]:
        return self.length, *self.columns.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """The whole signal, for NumPy."""
        whole, start = np.empty(self.shape, dtype or np.float32), 0
        for piece in pieces(cast(np.ndarray, self)):
            whole[start : start + len(piece)] = piece
            start += len(piece)
        return whole

    def __getitem__(self, key: slice | tuple[slice, Any]) -> Any:
        rows, columns = (key[0], np.asarray(self.columns[key[1]])) if isinstance(key, tuple) else (key, self.columns)
        if rows == slice(None):
            return replace(self, columns=columns)
        start, stop, step = rows.indices(self.length)
        return self.read(start, max(start, stop), columns.ravel().tolist())[::step].reshape(-1, *columns.shape)


def stored(read: Read, length: int, leads: int) -> np.ndarray:
    """Give a signal of `[length, leads]`: as an array if it is small, and else as a `StoredSignal`."""
    if not is_long(length, leads):
        return read(0, length, range(leads))
    return cast(np.ndarray, StoredSignal(read, length, np.arange(leads)))


def is_long(length: int, leads: int) -> bool:
    return length * leads > _MOST_VALUES


def pieces(signal: np.ndarray) -> Iterator[np.ndarray]:
    """The whole signal in order."""
    size = max(1, _PIECE_VALUES // int(np.prod(signal.shape[1:])))
    return (signal[start : start + size] for start in range(0, len(signal), size))


def mapped(signal: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Apply a `function` that makes the leads of `[time, leads]` into others: now, or as each piece is read."""
    if isinstance(signal, np.ndarray):
        return function(signal)
    leads = function(signal[:1]).shape[1]
    return stored(lambda start, stop, columns: function(signal[start:stop])[:, columns], len(signal), leads)


def windows_around(signal: np.ndarray, anchors: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Cut `[anchors, offsets, ...]` around rising `anchors`. Windows that lie near each other are read together."""
    places = np.clip(anchors[:, None] + offsets, 0, len(signal) - 1)
    if isinstance(signal, np.ndarray):
        return signal[places]
    apart = (np.diff(anchors) > 20 * np.ptp(offsets)) | (np.diff(anchors // (_PIECE_VALUES // 16)) > 0)
    groups = np.split(places, np.flatnonzero(apart) + 1)
    return np.concatenate([signal[some.min() : some.max() + 1][some - some.min()] for some in groups])
