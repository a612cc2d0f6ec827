"""Checkpoints, by Orbax. Each holds the latest state and the best weights so far, so each stands alone.

Arrays are stored as plain NumPy under flat names: they open on any number of devices, and run no code.
"""

import hashlib
import json
import logging
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import traverse_util

from ecgjax.errors import EcgjaxError
from ecgjax.files import PARTIAL, write_text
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


def save_checkpoint(run: Path, checkpoint: Checkpoint) -> None:
    """Add a checkpoint, which appears whole or not at all, and then drop all but it and the one before."""
    folder = run.absolute() / "checkpoints"
    scratch, final = folder / PARTIAL, folder / str(checkpoint.step)
    arrays = traverse_util.flatten_dict({"best": checkpoint.best, "latest": checkpoint.latest}, sep=":")
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    progress = {"step": checkpoint.step, "best_epoch": checkpoint.best_epoch, "history": checkpoint.history}
    try:
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(parents=True)
        with _checkpointer() as checkpointer:
            checkpointer.save(scratch / "arrays", arrays)
        for marker in scratch.glob("arrays/commit_success.txt"):
            marker.write_text("")  # Orbax notes the absolute path there, and a run may be passed on
        write_text(scratch / "progress.json", json.dumps({**progress, "sha256": _digest(arrays, progress)}))
        _flush(scratch)
        shutil.rmtree(final, ignore_errors=True)  # a damaged one that this run fell back from
        scratch.rename(final)
    except (OSError, ValueError, EcgjaxError) as error:  # TensorStore raises ValueError for a full disk
        shutil.rmtree(scratch, ignore_errors=True)
        cause = "the disk is full" if "No space left" in str(error) else str(error).split(" [")[0][:300]
        raise EcgjaxError(
            f"cannot save a checkpoint in {run}: {cause}. The last good one is kept; go on with --resume."
        ) from error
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
            log.warning("Checkpoint %s is damaged (%s); trying the one before.", path, type(error).__name__)
    if saved:
        raise EcgjaxError(f"every checkpoint in {run} is damaged. Restore a copy, or train into a new folder.")
    return None


def _saved(run: Path) -> list[Path]:
    paths = [path for path in (run / "checkpoints").glob("*") if path.name.isdecimal()]
    return sorted(paths, key=lambda path: int(path.name), reverse=True)


def _load(path: Path) -> Checkpoint:
    progress = json.loads((path / "progress.json").read_text())
    with _checkpointer() as checkpointer:
        arrays = checkpointer.restore(path.absolute() / "arrays")
    if progress.pop("sha256") != _digest(arrays, progress):
        raise ValueError("checksum mismatch")
    return Checkpoint(**{"best": {}, "latest": {}, **traverse_util.unflatten_dict(arrays, sep=":")}, **progress)


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp

    logging.getLogger("absl").setLevel(logging.CRITICAL)
    # One host writes, so Orbax must not wait for the others.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me}, barrier_sync_key_prefix="run")
    return ocp.Checkpointer(ocp.PyTreeCheckpointHandler(multiprocessing_options=alone), multiprocessing_options=alone)


def _digest(arrays: dict[str, np.ndarray], progress: dict[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(progress, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(name.encode() + np.asarray(arrays[name]).tobytes())
    return digest.hexdigest()


def _flush(folder: Path) -> None:
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
