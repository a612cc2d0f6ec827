"""Store named arrays with Orbax, in a folder of any name.

Orbax and TensorStore take `[` in a path for a pattern, and a backslash for a slash. So they only ever see plain
paths: any other folder is copied to or from a temporary one.
"""

import logging
import re
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ecgjax.runs.format_1 import unlisted_database

Arrays = dict[str, np.ndarray]
_PLAIN_PATH = re.compile(r"([A-Za-z]:)?[\w ./-]+", re.ASCII)
# Each process writes a database of its own, which Orbax then lists in a manifest beside it.
_DATABASE, _MANIFEST = "ocdbt.process_0", "manifest.ocdbt"


def save_arrays(folder: Path, arrays: Arrays) -> None:
    folder = folder.absolute()
    with _checkpointer() as checkpointer:
        if _is_plain(folder):
            checkpointer.save(folder, arrays)
        else:
            with tempfile.TemporaryDirectory() as temporary:
                checkpointer.save(Path(temporary, "arrays"), arrays)
                _copy(Path(temporary, "arrays"), folder)
    for marker in folder.glob("commit_success.txt"):
        marker.write_text("")  # Orbax notes the absolute path there, and a run may be passed on


def load_arrays(folder: Path) -> Arrays:
    folder = folder.absolute()
    with _checkpointer() as checkpointer:
        if _is_plain(folder) and (folder / _MANIFEST).is_file():
            return checkpointer.restore(folder)
        with tempfile.TemporaryDirectory() as temporary:
            copy = Path(temporary, "arrays")
            _copy(folder, copy)
            if not (copy / _MANIFEST).is_file():
                _copy(unlisted_database(folder, _DATABASE), copy)
            return checkpointer.restore(copy)


def adopt_stray_database(folder: Path) -> None:
    """Copy in the arrays that were left outside a run, if the run can be written, so that it can be moved."""
    folder = folder.absolute()
    if not (folder / _MANIFEST).is_file() and not (folder / _DATABASE).is_dir():
        with suppress(OSError):
            scratch = folder / f"{_DATABASE}.partial"
            _copy(unlisted_database(folder, _DATABASE), scratch)
            scratch.rename(folder / _DATABASE)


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
    import orbax.checkpoint as ocp

    logging.getLogger("absl").setLevel(logging.CRITICAL)
    # One host writes, so Orbax must not wait for the others.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me}, barrier_sync_key_prefix="run")
    return ocp.Checkpointer(ocp.PyTreeCheckpointHandler(multiprocessing_options=alone), multiprocessing_options=alone)
