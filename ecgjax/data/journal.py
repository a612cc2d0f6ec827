"""The pieces of a data set that have been read so far, on disk, so that a load that was stopped can go on."""

import os
import zipfile
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from ecgjax.data.packing import packed, series_files, unpacked
from ecgjax.data.pieces import Notes, Piece

# How an entry of the cache shows that it is absent or damaged.
DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
# A piece has so many records, unless their files would be larger than this together.
_MOST_RECORDS, _MOST_BYTES = 128, 16 << 20


class Journal:
    """Each piece's series are appended to the folder's files, and then the rest of it gets a file of its own.

    `sizes` are the bytes of each data set's files. `saved` has the pieces of an earlier load, without their series.
    """

    def __init__(self, folder: Path, sizes: dict[str, int]) -> None:
        folder.mkdir(exist_ok=True)
        self._folder, self._sizes = folder, sizes
        self.saved: list[Piece] = []
        self._count = 0
        with suppress(*DAMAGE):
            self._take_up()
        self._cut_back()

    @staticmethod
    def has_pieces(folder: Path) -> bool:
        return any(folder.glob("piece-*"))

    @property
    def leads(self) -> tuple[str, ...]:
        """The leads that the earlier load had settled on."""
        return next((piece.examples.spec.leads for piece in self.saved if piece.examples is not None), ())

    def piece_size(self, source: str, records: int) -> int:
        return int(np.clip(_MOST_BYTES * records // max(1, self._sizes[source]), 1, _MOST_RECORDS))

    def add(self, piece: Piece) -> Piece:
        """Store the next piece, and return it without its series."""
        number, self._count = self._count, self._count + 1
        if (examples := piece.examples) is None:
            return piece
        series = examples.signal, *examples.position_labels.values()
        for path, values in zip(series_files(examples, self._folder), series, strict=True):
            with path.open("ab") as file:
                file.write(values.data)
        # What kept a file from being read, such as its permissions, may be mended without a change to it.
        if not (piece.notes.damaged or piece.notes.faults):
            self._path(number).write_bytes(packed(examples, vars(piece.notes)))
        return Piece(replace(examples, signal=np.empty(0), position_labels={}), piece.notes)

    def clear(self) -> None:
        self.saved = []
        self._cut_back()

    def remove_pieces(self) -> None:
        for path in self._folder.glob("piece-*"):
            path.unlink()

    def _take_up(self) -> None:
        """Read pieces until one is missing or damaged, or its series are."""
        length = 0
        for number in count():
            examples, notes = unpacked(self._path(number).read_bytes())
            length += int(examples.edges[-1])
            if any(path.stat().st_size < length * size for path, size in series_files(examples, self._folder).items()):
                return
            self.saved.append(Piece(examples, Notes(**notes)))

    def _cut_back(self) -> None:
        """Remove all that comes after the `saved` pieces."""
        self._count = len(self.saved)
        parts = [piece.examples for piece in self.saved if piece.examples is not None]
        series = series_files(parts[0], self._folder) if parts else {}
        for path, size in series.items():
            os.truncate(path, size * sum(int(part.edges[-1]) for part in parts))
        for path in set(self._folder.iterdir()) - {*series, *map(self._path, range(self._count))}:
            path.unlink()

    def _path(self, number: int) -> Path:
        return self._folder / f"piece-{number}.npz"
