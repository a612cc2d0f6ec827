"""`ecgjax export`."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax

from ecgjax.errors import EcgjaxError, option, suggestion
from ecgjax.io.files import plain, replacing, require_writable, write_json
from ecgjax.io.paths import PathLike, local_path
from ecgjax.run import Run, as_run
from ecgjax.workflows.earlier import stored_summary
from ecgjax.workflows.export_formats import FORMATS, VERSIONS, description, export_run


class Export(NamedTuple):
    """The exported file, the JSON file `beside` it, and how far its probabilities were from the run's at most."""

    path: Path
    beside: Path
    description: dict[str, Any]
    difference: float


def export(run: Run | PathLike, *, format: str | None = None, out: PathLike | None = None) -> Export:
    """Write a run's model, with its scaling, as a file that needs no ecgjax.

    Args:
        run: A `Run`, its folder, or the name of a run that ships.
        format: `"stablehlo"` or `"onnx"`. By default, a name that ends in `.onnx` gives ONNX, and any other StableHLO.
        out: The file. The default is `RUN/export/model.FORMAT`.

    Returns:
        An object with the file's `path`, that of the JSON file `beside` it, the `description` in that, and the largest
        `difference` from the run's probabilities on simulated ECGs.

    Example:
        >>> ecgjax.export(run, out="model.stablehlo").description["classes"] == list(run.classes)
        True
    """
    by_ending = Path(out or "").suffix.lower().removeprefix(".")
    file_format = (format or (by_ending if by_ending in FORMATS else "stablehlo")).lower()
    if file_format not in FORMATS:
        raise EcgjaxError(f"there is no format {file_format}. {suggestion(file_format, FORMATS)}")
    loaded = as_run(run)
    path = loaded.results_folder("export", None) / f"model.{file_format}" if out is None else local_path(out)
    if path.is_dir() or by_ending == "json" or (by_ending in FORMATS and by_ending != file_format):
        raise EcgjaxError(f"{path} does not suit as the file. Give {option('out')} a name like model.{file_format}.")
    require_writable(path.parent)
    beside, about = path.with_suffix(".json"), plain(description(loaded))
    others = _files_that_stay(path, beside, about)
    content, difference = export_run(loaded, file_format)
    # The description goes first, so that a second try knows the file for its own.
    # The other files keep the versions that they were made by.
    kept = stored_summary(beside) if others else {"jax_version": jax.__version__}
    write_json(beside, kept | about | VERSIONS[file_format] | {"files": sorted([*others, path.name])})
    with replacing(path) as scratch:
        scratch.write_bytes(content)
    return Export(path, beside, about, difference)


def _files_that_stay(path: Path, beside: Path, about: dict[str, Any]) -> list[str]:
    """The other formats that share the JSON file. Only an earlier export is ever written over."""
    earlier, listed = stored_summary(beside), []
    with suppress(TypeError, KeyError):
        listed = list(map(str, earlier["files"])) if earlier["weights_sha256"] else []
    for taken in (path, beside):
        if taken.exists() and (not listed or (taken == path and path.name not in listed)):
            raise EcgjaxError(f"{taken} exists, and is not from an export. Choose another {option('out')}.")
    others = [name for name in listed if name != path.name and (path.parent / name).exists()]
    if others and earlier["weights_sha256"] != about["weights_sha256"]:
        raise EcgjaxError(f"{beside} describes {others[0]}, of another model. Choose another {option('out')}.")
    return others
