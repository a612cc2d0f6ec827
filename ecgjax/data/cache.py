"""Read a set of recordings once, and keep its examples on disk. The signal is mapped into memory, not loaded.

An entry is a folder that is named after the settings, and after the size and time of each file. It appears whole or
not at all, and may be deleted at any time. Past a bound on their size, the entries that were used longest ago go.
A load that was stopped leaves its journal under the entry's name, and the next one goes on from there.
"""

import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from stat import S_ISREG
from typing import Any

import filelock

from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_records import dataset_of_records
from ecgjax.data.journal import DAMAGE, Journal
from ecgjax.data.packing import packed, unpacked, with_mapped_series
from ecgjax.datasets import dataset_info, each_dataset
from ecgjax.datasets.location import cache_folder
from ecgjax.errors import EcgjaxError
from ecgjax.io.files import PARTIAL
from ecgjax.terminal import held_back, log_again

# Raise this when reading or windowing changes.
_VERSION = 10
# These act on the examples after they are read.
LATER_KEYS = {
    "test_records",
    "validation_records",
    "share",
    "split_seed",
    "test_fraction",
    "validation_fraction",
    "train_fraction",
}
_SIZE_VARIABLE, _DEFAULT_GIGABYTES = "ECGJAX_CACHE_GB", 10
_EXAMPLES = "examples.npz"


class NoCache(EcgjaxError):
    """The cache cannot be written."""


def cached_dataset(data: DataSettings, share: slice = slice(None)) -> Dataset:
    """The examples of a `share` of the records. What reading them logged is logged again each time."""
    data_sets = each_dataset(data)
    settings = [
        settings.model_dump(exclude=LATER_KEYS) | {"path": dataset_info(settings).place_name(settings)}
        for settings in data_sets.values()
    ]
    states = {name: _state_of(settings) for name, settings in data_sets.items()}
    group = _digest([settings, share.start, share.step])
    root, most_bytes = _writable_root(), _most_bytes()
    entry = root / f"{group}-{_digest([_VERSION, metadata.version('ecgjax'), states])}"
    if (dataset := _opened(entry)) is None:
        with _owning(entry, wait=True):  # for any other process that is building it
            if (dataset := _opened(entry)) is None:
                for stale in set(root.glob(f"{group}-*")) - {entry.with_suffix(PARTIAL)}:
                    _remove(stale)
                dataset = _built(data, share, entry, {name: size for name, (size, _) in states.items()})
    _trim(entry, most_bytes)
    return dataset


def _most_bytes() -> float:
    text = os.environ.get(_SIZE_VARIABLE) or str(_DEFAULT_GIGABYTES)
    if not re.fullmatch(r"\d+(\.\d*)?", text):
        raise EcgjaxError(f"${_SIZE_VARIABLE} must be a number of gigabytes, as in 10, not {text!r}.")
    return float(text) * 1e9


@contextmanager
def _owning(entry: Path, wait: bool) -> Iterator[None]:
    """Be the only process that builds an entry. The system frees the lock when its process dies."""
    lock = entry.with_suffix(".lock")
    with filelock.FileLock(lock, blocking=wait):
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()


def _remove(path: Path) -> None:
    """Remove an entry, or a journal that no process is writing. A mapped file outlives its name."""
    if not path.suffix:
        shutil.rmtree(path, ignore_errors=True)
    elif path.suffix == PARTIAL:
        with suppress(OSError), _owning(path, wait=False):  # a lock that is held raises a kind of OSError
            shutil.rmtree(path, ignore_errors=True)


def _trim(used: Path, most_bytes: float) -> None:
    """Keep the entry that was just `used`, and as many of the latest other entries and journals as fit."""
    with suppress(OSError):  # another process is trimming too
        os.utime(used)
        others = [path for path in used.parent.iterdir() if path != used and path.is_dir()]
        for entry in (used, *sorted(others, key=lambda path: -path.stat().st_mtime_ns)):
            most_bytes -= sum(file.stat().st_size for file in entry.iterdir())
            if entry != used and (most_bytes < 0 or (entry.suffix and not Journal.has_pieces(entry))):
                _remove(entry)


def _writable_root() -> Path:
    root = cache_folder() / "examples"
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds patients' signals
        tempfile.TemporaryFile(dir=root).close()
    except OSError as error:
        raise NoCache(f"cannot write the cache {root}: {error.strerror}.") from error
    return root


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _state_of(data: DataSettings) -> tuple[int, str]:
    """The bytes of a data set's files, and a digest of the name, size and time of each."""
    info, size, digest = dataset_info(data), 0, hashlib.sha256()
    if not info.has_files:
        return size, ""
    with info.opened(data) as folder:
        for path in info.files(folder, data) if info.files else sorted(folder.rglob("*")):
            with suppress(OSError, ValueError):  # reported when the file's turn comes
                if S_ISREG((state := os.stat(path)).st_mode):  # noqa: PTH116 - it may be text, which is quicker
                    size += state.st_size
                    digest.update(os.fsencode(f"{path} {state.st_size} {state.st_mtime_ns}\n"))
    return size, digest.hexdigest()


def _built(data: DataSettings, share: slice, entry: Path, sizes: dict[str, int]) -> Dataset:
    scratch = entry.with_suffix(PARTIAL)
    try:
        journal = Journal(scratch, sizes)
        with held_back() as messages:
            dataset = dataset_of_records(data, journal, share)
        (scratch / _EXAMPLES).write_bytes(packed(dataset, messages))
        journal.remove_pieces()
        dataset = with_mapped_series(dataset, scratch)  # before another process can see it, and trim it away
        scratch.rename(entry)
    except OSError as error:
        shutil.rmtree(scratch, ignore_errors=True)
        raise NoCache(f"cannot fill the cache {entry.parent}: {error}.") from error
    log_again(messages)
    return dataset


def _opened(entry: Path) -> Dataset | None:
    """Open an entry of the cache, or give None if it is absent or damaged."""
    try:
        dataset, messages = unpacked((entry / _EXAMPLES).read_bytes())
        dataset = with_mapped_series(dataset, entry)
    except DAMAGE:
        return None
    log_again(messages)
    return dataset
