"""Keep results from being lost to later ones of the same names: those of another source or model, or edited ones."""

import filecmp
import hashlib
import json
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from ecgjax.errors import EcgjaxError
from ecgjax.io.files import PARTIAL
from ecgjax.terminal import log

EARLIER = "earlier"
_WRITING = threading.Lock()


def origin(source: str, *inputs: object) -> dict[str, str]:
    """What a result says of where it came from: its source, and a digest of all that decided it."""
    return {"source": source, "fingerprint": hashlib.sha256(repr(inputs).encode(errors="replace")).hexdigest()[:16]}


@contextmanager
def keeping_earlier(
    folder: Path, summary: str, others: Sequence[str], stem: str, is_dispensable: Callable[[], bool] = lambda: False
) -> Iterator[Path]:
    """Yield a scratch folder for a group of files, which then take their places in `folder`, the `summary` first.

    The group that is there goes to `earlier/STEM-N`, unless its summary and its tables say the same as the new ones,
    or the caller knows that it `is_dispensable`.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(PARTIAL, ".", folder) as name:
            yield (scratch := Path(name))
            with alone_in(folder):
                if not is_dispensable():
                    _set_aside(folder, scratch, summary, others, stem)
                for path in sorted(filter(Path.is_file, scratch.rglob("*")), key=lambda path: path.name != summary):
                    (target := folder / path.relative_to(scratch)).parent.mkdir(exist_ok=True)
                    path.replace(target)
    except OSError as error:
        raise EcgjaxError(f"cannot write to {folder}: {error.strerror}.") from error


def stored_summary(path: Path) -> dict[str, Any]:
    """Empty if there is none that can be read."""
    try:
        content = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def as_stored(text: str) -> str:
    """A path that is not valid Unicode is written with question marks."""
    return text.encode(errors="replace").decode()


def _set_aside(folder: Path, new: Path, summary: str, others: Sequence[str], stem: str) -> None:
    present = [name for name in (*others, summary) if (folder / name).exists()]
    compared = {summary, *(name for name in present if Path(name).suffix not in ("", ".html"))}
    if not present or len(filecmp.cmpfiles(folder, new, list(compared), shallow=False)[0]) == len(compared):
        return
    then, now = (stored_summary(one / summary).get("source") for one in (folder, new))
    target = next(path for n in count(1) if not (path := folder / EARLIER / f"{stem}-{n}").exists())
    target.mkdir(parents=True)
    for name in present:
        (folder / name).rename(target / name)
    differs = ", whose content, model or options were not these, or which were edited" * (then == now)
    log.warning("%s held results%s%s. They were moved to %s.", folder, f" from {then}" * bool(then), differs, target)


@contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Wait for other threads, and where the file system allows it for other processes. This leaves no file behind."""
    with _WRITING, ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
