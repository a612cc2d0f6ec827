"""The folder in which the service keeps streams, results and what it is working on. Processes may share it."""

import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from ecgjax.io.files import write_json, write_text
from ecgjax.server import limits
from ecgjax.server.failures import Refusal
from ecgjax.server.signal_file import SignalFile

ID_PATTERN = "[0-9a-f]{32}"
_ABOUT, _SIGNAL, _RESULT = "stream.json", "signal", "result.json"


class Store:
    """A stream is a folder in `open/`, which closing moves to `closed/`. Each process has a folder in `scratch/`."""

    def __init__(self, root: Path) -> None:
        self.root, self._started = root, time.time()
        self._open, self._closed, self._scratch = (root / name for name in ("open", "closed", "scratch"))
        for folder in (self._open, self._closed, self._scratch):
            folder.mkdir(0o700, parents=True, exist_ok=True)

    def create(self, fs: float, leads: tuple[str, ...]) -> str:
        """Make a stream, and return its id."""
        folders = _own_folders(self._open)
        # A folder without its description is no stream: a kill or a full disk left it.
        if len(folders) >= limits.OPEN_STREAMS and sum((f / _ABOUT).exists() for f in folders) >= limits.OPEN_STREAMS:
            raise Refusal(429, f"{limits.OPEN_STREAMS:,} streams are open, which is the limit. Close or delete some.")
        folder = self._open / _new_id()
        folder.mkdir()
        try:
            (folder / _SIGNAL).touch()
            write_json(folder / _ABOUT, {"fs": fs, "leads": leads})
            _sync(folder, self._open)
        except Exception:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return folder.name

    def signal_of(self, stream_id: str) -> SignalFile | None:
        """Give a stream's signal, or None unless the stream is open."""
        try:
            about = json.loads((self._open / stream_id / _ABOUT).read_bytes())
        except FileNotFoundError:
            return None
        return SignalFile(self._open / stream_id / _SIGNAL, about["fs"], tuple(about["leads"]))

    def result_of(self, stream_id: str) -> Path | None:
        """Give the path of a stream's result, or None unless the stream is closed."""
        path = self._closed / stream_id / _RESULT
        return path if path.is_file() else None

    def close(self, stream_id: str, result: str) -> None:
        """Keep the result in place of the signal, which goes only once the result is safe."""
        write_text(self._open / stream_id / _RESULT, result)
        folder = (self._open / stream_id).rename(self._closed / stream_id)
        _sync(folder, self._closed)
        (folder / _SIGNAL).unlink()

    def delete(self, stream_id: str) -> None:
        for folder in (self._open / stream_id, self._closed / stream_id):
            with suppress(FileNotFoundError):
                shutil.rmtree(folder)

    @contextmanager
    def scratch_folder(self) -> Iterator[Path]:
        """Make a scratch folder for this process alone.

        Its lock ends with the process, which tells others that the folder is abandoned.
        """
        folder = self._scratch / _new_id()
        with _locked(folder):
            folder.mkdir()
            try:
                yield folder
            finally:
                shutil.rmtree(folder, ignore_errors=True)

    def sweep(self) -> None:
        """Delete idle streams, old results, and what killed processes left behind."""
        for folder in _own_folders(self._scratch):
            with suppress(OSError), _locked(folder):  # the lock is held, or the disk has no room for it
                shutil.rmtree(folder, ignore_errors=True)
        expired = time.time() - limits.IDLE_SECONDS
        # While the service was down, no sender could keep its stream alive.
        for folder in _own_folders(self._closed) + _own_folders(self._open) * (self._started < expired):
            with suppress(FileNotFoundError):
                if max(path.stat().st_mtime for path in (folder, *folder.iterdir())) < expired:
                    shutil.rmtree(folder)


def _new_id() -> str:
    return secrets.token_hex(16)


def _own_folders(parent: Path) -> list[Path]:
    return [path for path in parent.iterdir() if re.fullmatch(ID_PATTERN, path.name)]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = folder.with_suffix(".lock")
    with FileLock(lock, timeout=0):
        yield
    lock.unlink(missing_ok=True)


def _sync(*folders: Path) -> None:
    """Make the names in each folder outlast a power cut. Windows has no call for that."""
    for folder in folders if os.name == "posix" else ():
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
