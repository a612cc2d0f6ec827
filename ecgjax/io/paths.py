"""The one place where a path that a user typed becomes a `Path`."""

import os
import re
from pathlib import Path

from ecgjax.errors import EcgjaxError

PathLike = str | os.PathLike[str]
# `Path` turns `gs://bucket` into `gs:/bucket`, so one slash is enough. A single letter is a Windows drive.
_URL = re.compile(r"[a-z][a-z0-9+.-]+:[/\\]", re.IGNORECASE)


def local_path(given: PathLike) -> Path:
    """The path with `~` expanded. A URL is refused. Calling this on its own result changes nothing."""
    if not isinstance(given, str | os.PathLike):
        raise EcgjaxError(f"a path was expected, not {type(given).__name__}.")
    text = os.fspath(given)
    if _URL.match(text):
        raise EcgjaxError(f"{text} is a URL, but ecgjax reads and writes only local files. Mount it, or name a folder.")
    path = Path(os.path.expanduser(text))  # noqa: PTH111 - Path.expanduser raises for a name such as `~lock`
    # `Path` drops the dot from `./~`, which a second call would then take for the home folder.
    return path.absolute() if str(path).startswith("~") or _URL.match(str(path)) else path


def optional_path(given: PathLike | None) -> Path | None:
    return None if given is None else local_path(given)
