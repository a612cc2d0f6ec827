"""A recording inside gzip, bzip2, xz or zip. It is unpacked into a temporary folder, within the limits."""

import bz2
import gzip
import lzma
import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ecgjax.errors import EcgjaxError, listing
from ecgjax.io import limits
from ecgjax.io.cell_lists import table_of_lists
from ecgjax.io.dialect import sniff
from ecgjax.io.formats import format_of
from ecgjax.io.text import encoding_of
from ecgjax.io.wfdb.header import read_header

_STREAMS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
PACKED = (*_STREAMS, "zip")
_ENDINGS = (".gz", ".gzip", ".bz2", ".xz", ".zip")
WFDB_ENDINGS = (".hea", ".dat", ".mat", ".xyz")
_MOST_FILES, _MOST_LAYERS = 10_000, 3


def unpacked_name(path: Path) -> str:
    """Name a packed file's content: `ecg.csv` for `ecg.csv.gz`."""
    return path.stem if path.suffix.lower() in _ENDINGS else path.name


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Unpack the one recording in a packed file, for this context. An error about it names the packed file."""
    with tempfile.TemporaryDirectory() as temporary:
        unpacker, inner = _Unpacker(path, Path(temporary)), path
        try:
            for _ in range(_MOST_LAYERS):
                inner = unpacker.unpack(inner)
                if not _is_packed(inner):
                    break
            else:
                raise EcgjaxError(f"{path} is packed more than {_MOST_LAYERS} times over. Unpack it.")
            yield inner
        except EcgjaxError as error:
            message = str(error)
            for layer in range(_MOST_LAYERS):
                message = message.replace(f"{Path(temporary, str(layer))}{os.sep}", f"{path}: ")
            raise type(error)(message) from error


class _Unpacker:
    """Each layer of packing goes into a folder of its own, and all count towards one limit."""

    def __init__(self, source: Path, temporary: Path) -> None:
        self.source, self.temporary, self.layers, self.written = source, temporary, 0, 0

    def unpack(self, path: Path) -> Path:
        folder = self.temporary / str(self.layers)
        self.layers += 1
        if format_of(path) == "zip":
            return _only_recording(self._unzip(path, folder), self.source)
        target = self._inflate(path, folder)
        if target.suffix.lower() in WFDB_ENDINGS:
            self._bring_rest_of_record(path, target)
        return target

    def _inflate(self, path: Path, folder: Path) -> Path:
        with _STREAMS[format_of(path)](path) as stream:
            return self._write(stream, folder / unpacked_name(path))

    def _bring_rest_of_record(self, path: Path, target: Path) -> None:
        """Unpack the other files of a WFDB record too, since `gzip 100.*` packs each on its own."""
        if not any(path.with_name(f"{target.stem}.hea{ending}").is_file() for ending in ("", path.suffix)):
            return
        for name in {target.stem + ending for ending in WFDB_ENDINGS} - {target.name}:
            if (packed := path.with_name(name + path.suffix)).is_file() and _is_packed(packed):
                self._inflate(packed, target.parent)
            elif path.with_name(name).is_file():
                shutil.copyfile(path.with_name(name), target.with_name(name))

    def _unzip(self, path: Path, folder: Path) -> list[Path]:
        files = []
        with zipfile.ZipFile(path) as archive:
            if len(archive.infolist()) > _MOST_FILES:
                raise EcgjaxError(f"{self.source} holds more than {_MOST_FILES:,} files. Unpack it.")
            limits.check_unpacked(self.source, sum(item.file_size for item in archive.infolist()))
            for item in archive.infolist():
                # No name may lead out of the folder.
                names = PurePosixPath(item.filename.replace("\\", "/").replace(":", "_")).parts
                parts = [name for name in names if name.strip("/.")]
                if item.is_dir() or not parts or parts[-1].startswith(".") or "__MACOSX" in parts:
                    continue
                if item.flag_bits & 1:
                    raise EcgjaxError(f"{self.source} has a password. Unpack it first.")
                with archive.open(item) as stream:
                    files.append(self._write(stream, folder.joinpath(*parts)))
        return files

    def _write(self, stream: IO[bytes], target: Path) -> Path:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            while block := stream.read(1 << 22):
                self.written += len(block)
                limits.check_unpacked(self.source, self.written)
                file.write(block)
        return target


def recordings_among(files: list[Path]) -> list[Path]:
    """The header of each WFDB record, or without any, the files that look like recordings."""
    headers = [read_header(path) for path in files if path.suffix.lower() == ".hea"]
    segments = {header.path.with_name(f"{name}.hea") for header in headers for name, _ in header.segments}
    return [header.path for header in headers if header.path not in segments] or list(filter(is_recording, files))


def _only_recording(files: list[Path], archive: Path) -> Path:
    found = recordings_among(files)
    if len(found) > 1:
        names = listing((path.name for path in found), 6)
        raise EcgjaxError(f"{archive} holds {len(found)} recordings: {names}. Unpack it, and name those to read.")
    if not found and len(files) != 1:
        raise EcgjaxError(f"{archive} holds no recording that ecgjax reads.")
    return (found or files)[0]


def is_recording(path: Path) -> bool:
    """Notes and licences have no rows of numbers, and a small JSON file holds settings."""
    with suppress(EcgjaxError):
        kind = format_of(path)
        if kind in ("table", "json") and path.stat().st_size < 2000:
            return False
        if kind != "table" or table_of_lists(path, encoding_of(path), path) is not None:
            return True
        return sniff(path, encoding_of(path), path).is_mostly_numbers
    return False


def _is_packed(path: Path) -> bool:
    with suppress(EcgjaxError):
        return format_of(path) in PACKED
    return False
