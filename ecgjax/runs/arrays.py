"""Store named arrays with Orbax, in a folder of any name.

Orbax and TensorStore take `[` in a path for a pattern, and a backslash for a slash. So they only ever see plain
paths: arrays are written in a temporary folder, and those in any other than a plain one are read from a copy.
"""

import logging
import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp

from ecgjax.migration import array_folders

Arrays = dict[str, np.ndarray]
_PLAIN_PATH = re.compile(r"([A-Za-z]:)?[\w ./-]+", re.ASCII)


def save_arrays(folder: Path, arrays: Arrays) -> None:
    """Save a tree of arrays, and return only when they are on disk."""
    with _checkpointer() as checkpointer, tempfile.TemporaryDirectory() as temporary:
        checkpointer.save(Path(temporary, "arrays"), arrays)
        # Orbax notes the absolute path there, and a run may be passed on.
        Path(temporary, "arrays", "commit_success.txt").write_text("")
        _copy(Path(temporary, "arrays"), folder)
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def load_arrays(folder: Path) -> Arrays:
    folders = array_folders(folder := folder.absolute())
    with _checkpointer() as checkpointer:
        if _is_plain(folder) and folders == [folder]:
            return checkpointer.restore(folder)
        with tempfile.TemporaryDirectory() as temporary:
            for part in folders:
                _copy(part, Path(temporary, "arrays"))
            return checkpointer.restore(Path(temporary, "arrays"))


def alone() -> Any:
    """Orbax's options for the one host that writes, and must not wait for the others."""
    logging.getLogger("absl").setLevel(logging.CRITICAL)
    me = jax.process_index()
    return ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me}, barrier_sync_key_prefix="run")


def _is_plain(folder: Path) -> bool:
    # TensorStore keeps the ending `.__lock` for itself.
    return bool(_PLAIN_PATH.fullmatch(folder.as_posix())) and ".__lock" not in folder.as_posix()


def _copy(source: Path, target: Path) -> None:
    """Copy contents without permissions, so that the copy of a read-only folder can be written and deleted."""
    target.mkdir(parents=True, exist_ok=True)
    for path in source.iterdir():
        if path.is_dir():
            _copy(path, target / path.name)
        else:
            shutil.copyfile(path, target / path.name)


def _checkpointer() -> Any:
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone())
    return ocp.Checkpointer(handler, multiprocessing_options=alone())
