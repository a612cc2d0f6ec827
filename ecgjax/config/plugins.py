"""Plugins: Python files that register what a config can then name."""

import importlib.util
import sys
import traceback

from ecgjax.config.sections.models import OUTSIDE_MODELS
from ecgjax.errors import EcgjaxError, option
from ecgjax.io.paths import PathLike, local_path


def load_plugin(given: PathLike) -> None:
    """Run a Python file for what it registers. Only a user names such a file, never a run folder."""
    path, before = local_path(given), dict(OUTSIDE_MODELS)
    named = option("plugin", path)
    spec = importlib.util.spec_from_file_location(f"ecgjax_plugin_{path.stem.replace('.', '_')}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise EcgjaxError(f"{named}: there is no such Python file.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == spec.origin]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise EcgjaxError(f"{named}{line}: {type(error).__name__}: {error}") from error
    if before == OUTSIDE_MODELS:
        raise EcgjaxError(f'{named} registers no model. Put @ecgjax.register_model("NAME") above its class.')
