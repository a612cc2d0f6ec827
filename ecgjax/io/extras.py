"""Libraries that only some formats need, and that a plain install leaves out."""

import importlib
from pathlib import Path
from typing import Any

from ecgjax.errors import EcgjaxError


def library(name: str, path: Path) -> Any:
    """Import the module that is needed to read `path`."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise EcgjaxError(
            f'reading {path} needs {name.partition(".")[0]}. Install it from ecgjax\'s folder: pip install ".[formats]"'
        ) from error
