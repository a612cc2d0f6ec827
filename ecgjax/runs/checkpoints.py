"""Checkpoints, by Orbax. Each holds the latest state and the best weights so far, so each stands alone.

Arrays are stored as plain NumPy under flat names: they open on any number of devices, and run no code.
"""

import hashlib
import json
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from flax import traverse_util

from ecgjax.errors import EcgjaxError, option
from ecgjax.io.files import PARTIAL, write_text
from ecgjax.runs.arrays import Arrays, adopt_stray_database, load_arrays, save_arrays
from ecgjax.terminal import log

_KEPT = 2
Tree = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """`best` is the model's variables at `best_epoch`. `latest` is the whole training state at `step`."""

    step: int
    history: list[dict[str, float]]
    best_epoch: int
    best: Tree
    latest: Tree


def save_checkpoint(run: Path, checkpoint: Checkpoint, read_back: bool = False) -> None:
    """Add a checkpoint, which appears whole or not at all, and then drop all but it and the one before.

    With `read_back`, it is an error if the new checkpoint does not open.
    """
    folder = run.absolute() / "checkpoints"
    scratch, final = folder / PARTIAL, folder / str(checkpoint.step)
    arrays = traverse_util.flatten_dict({"best": checkpoint.best, "latest": checkpoint.latest}, sep=":")
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    progress = {"step": checkpoint.step, "best_epoch": checkpoint.best_epoch, "history": checkpoint.history}
    try:
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(parents=True)
        save_arrays(scratch / "arrays", arrays)
        write_text(scratch / "progress.json", json.dumps({**progress, "sha256": _digest(arrays, progress)}))
        _flush(scratch)
        shutil.rmtree(final, ignore_errors=True)  # a damaged one that this run fell back from
        scratch.rename(final)
    except (OSError, ValueError, EcgjaxError) as error:  # TensorStore raises ValueError for a full disk
        shutil.rmtree(scratch, ignore_errors=True)
        cause = "the disk is full" if "No space left" in str(error) else _cause(error)
        raise EcgjaxError(
            f"cannot save a checkpoint in {run}: {cause}. "
            f"The last good one is kept; go on with {option('resume', True)}."
        ) from error
    if read_back:
        _require_readable(final)
    for old in [path for path in _saved(run) if int(path.name) <= checkpoint.step][_KEPT:]:
        old.rename(scratch)  # so that a kill cannot leave half of it under a checkpoint's name
        shutil.rmtree(scratch, ignore_errors=True)


def load_checkpoint(run: Path) -> Checkpoint | None:
    """The newest checkpoint that is intact, or None where none was ever saved."""
    saved = _saved(run)
    for path in saved:
        try:
            return _load(path)
        except Exception as error:  # Orbax and TensorStore have many ways to say that a file is broken
            if cause := _cause_other_than_damage(path, error):
                raise EcgjaxError(f"cannot read the checkpoint {path}: {cause}. Nothing was changed.") from error
            log.warning("Checkpoint %s is damaged (%s); trying the one before.", path, type(error).__name__)
    if saved:
        raise EcgjaxError(f"every checkpoint in {run} is damaged. Restore a copy, or train into a new folder.")
    return None


def has_checkpoint(run: Path) -> bool:
    return run.is_dir() and bool(_saved(run))


def _saved(run: Path) -> list[Path]:
    folder = run / "checkpoints"
    try:
        paths = [path for path in folder.iterdir() if path.name.isdecimal()]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise EcgjaxError(f"cannot read {folder}: {error.strerror}.") from error
    return sorted(paths, key=lambda path: int(path.name), reverse=True)


def _load(path: Path) -> Checkpoint:
    progress = json.loads((path / "progress.json").read_text())
    arrays = load_arrays(path / "arrays")
    if progress.pop("sha256") != _digest(arrays, progress):
        raise ValueError("checksum mismatch")
    adopt_stray_database(path / "arrays")
    return Checkpoint(**{"best": {}, "latest": {}, **traverse_util.unflatten_dict(arrays, sep=":")}, **progress)


def _require_readable(path: Path) -> None:
    try:
        _load(path)
    except Exception as error:
        raise EcgjaxError(
            f"the checkpoint {path} was written but cannot be read back ({_cause(error)}), so training stops. "
            f"Choose {option('out')} on another disk."
        ) from error


def _cause_other_than_damage(path: Path, error: Exception) -> str | None:
    """Why a checkpoint did not open, unless its files can be read, Orbax works, and so the fault is in them."""
    if isinstance(error, MemoryError):
        return "out of memory"
    try:
        _read_every_file(path)
    except OSError as refusal:
        return f"{refusal.filename}: {refusal.strerror}"
    if isinstance(error, OSError) and error.errno and not isinstance(error, FileNotFoundError):
        return error.strerror
    try:
        with tempfile.TemporaryDirectory() as folder:
            save_arrays(Path(folder, "trial"), {"trial": np.zeros(1)})
            load_arrays(Path(folder, "trial"))
    except Exception as failure:
        return f"Orbax cannot read any checkpoint here ({_cause(failure)}). Install ecgjax again"
    return None


def _read_every_file(folder: Path) -> None:
    for path in folder.iterdir():
        if path.is_dir():
            _read_every_file(path)
        else:
            path.read_bytes()


def _cause(error: Exception) -> str:
    """An error's message, without the specification that TensorStore appends."""
    return str(error).split(" [tensorstore")[0].split(" [source")[0].split(" [os_error")[0][:300] or repr(error)


def _digest(arrays: Arrays, progress: dict[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(progress, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(name.encode() + np.asarray(arrays[name]).tobytes())
    return digest.hexdigest()


def _flush(folder: Path) -> None:
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
