"""Keep results from being replaced by those of another source or model, which would have the same names."""

import hashlib
import json
import threading
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from ecgjax.errors import EcgjaxError
from ecgjax.terminal import log

EARLIER = "earlier"
# Held from `set_aside` until the new results are written, so that the files of one name are all from one thread.
WRITING = threading.Lock()


def origin(source: str, *inputs: object) -> dict[str, str]:
    """What a result says of where it came from: its source, and a digest of all that decided it."""
    return {"source": source, "fingerprint": hashlib.sha256(repr(inputs).encode(errors="replace")).hexdigest()[:16]}


def set_aside(folder: Path, summary: str, others: Sequence[str], new: dict[str, Any], stem: str) -> None:
    """Move a group of files to `earlier/STEM-N`, unless the JSON file `summary` has the same origin as `new`."""
    present = [folder / name for name in (*others, summary) if (folder / name).exists()]
    if not present or stored_with_origin(folder / summary, new):
        return
    source, target = _read(folder / summary).get("source", "an unknown source"), move_to_earlier(folder, present, stem)
    differs = ", whose content, model or options were not these" * (source == new["source"])
    log.warning("%s held results from %s%s. They were moved to %s.", folder, source, differs, target)


def stored_with_origin(summary: Path, new: dict[str, Any]) -> dict[str, Any] | None:
    """The content of a JSON file, if that has the same origin as `new`."""
    old = _read(summary)
    return old if all(old.get(key) == _as_stored(new[key]) for key in ("source", "fingerprint")) else None


def move_to_earlier(folder: Path, paths: Sequence[Path], stem: str) -> Path:
    try:
        target = next(path for n in count(1) if not (path := folder / EARLIER / f"{stem}-{n}").exists())
        target.mkdir(parents=True)
        for path in paths:
            path.rename(target / path.name)
    except OSError as error:
        raise EcgjaxError(f"cannot set aside the earlier results in {folder}: {error.strerror}.") from error
    return target


def _as_stored(text: str) -> str:
    return text.encode(errors="replace").decode()


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
