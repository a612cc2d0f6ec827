"""The runs that `analyze` pools: those that are named or in a sweep, if they differ only in their seed."""

from collections.abc import Sequence
from pathlib import Path

from ecgjax.config.sections import Config
from ecgjax.errors import EcgjaxError
from ecgjax.io.paths import PathLike, local_path
from ecgjax.run import Run, as_run
from ecgjax.runs.folder import METRICS, SWEEP_RUN, config_difference
from ecgjax.runs.manifest import MANIFEST
from ecgjax.terminal import log


def sweep_folder(given: Run | PathLike) -> Path | None:
    """Give the folder if it is a sweep's, and None for a run."""
    if isinstance(given, Run) or ((folder := local_path(given)) / MANIFEST).exists():
        return None
    return folder if any(folder.glob(f"{SWEEP_RUN}*/{MANIFEST}")) else None


def runs_to_pool(given: Sequence[Run | PathLike]) -> list[Run]:
    """Open the runs, with each sweep's finished runs in its place, and refuse those that are not of one config."""
    runs = [as_run(one) for each in given for one in _expanded(each)]
    if not runs:
        raise EcgjaxError("analyze needs a run that has finished, a list of such runs, or a sweep's folder.")
    for number, run in enumerate(runs):
        if any(run.weights_digest == earlier.weights_digest for earlier in runs[:number]):
            raise EcgjaxError(f"the weights of {run.name} are given twice. Name each run once.")
    first = runs[0]
    for run in runs[1:]:
        if difference := config_difference(_without_seeds(first.config), _without_seeds(run.config)):
            raise EcgjaxError(
                f"only runs that differ in their seed alone can be pooled, but from {first.name} to {run.name}, "
                f"{difference}. Name the runs of one config; in a sweep, their names differ only at the end."
            )
        ours, theirs = first.manifest, run.manifest
        if ours.format_version == theirs.format_version and ours.data_fingerprint != theirs.data_fingerprint:
            raise EcgjaxError(f"{first.name} and {run.name} were trained on different data, so they cannot be pooled.")
    return runs


def _without_seeds(config: Config) -> Config:
    return config.model_copy(update={"seed": 0, "data": config.data.model_copy(update={"split_seed": None})})


def _expanded(given: Run | PathLike) -> list[Run | PathLike]:
    if not (folder := sweep_folder(given)):
        return [given]
    finished: list[Run | PathLike] = []
    for run in sorted(filter(Path.is_dir, folder.glob(f"{SWEEP_RUN}*")), key=lambda run: (len(run.name), run.name)):
        if (run / METRICS).is_file():
            finished.append(run)
        else:
            log.warning("%s has not finished, and is left out.", run)
    return finished
