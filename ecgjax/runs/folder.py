"""Start a run in a folder, or take one up again, without ever overwriting another."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from ecgjax.config.reading import stored_config, to_toml
from ecgjax.config.sections import Config
from ecgjax.datasets import dataset_info
from ecgjax.errors import EcgjaxError, option
from ecgjax.io.files import PARTIAL, reading, require_writable, write_text

CONFIG, PREDICTIONS, METRICS, THRESHOLDS = "config.toml", "predictions.csv", "metrics.json", "thresholds.json"
CALIBRATION = "calibration.json"
# The folder for an analysis, in a run or a sweep; and the start of the name of each run in a sweep.
ANALYSIS, SWEEP_RUN = "analysis", "run-"
_LOCK = ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only writer of a folder. The system frees the lock when a process dies, so it is never stale."""
    lock = filelock.FileLock(folder / _LOCK, blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise EcgjaxError(
            f"another process is writing to {folder}. Wait for it, or choose another {option('out')}."
        ) from None
    except OSError as error:
        raise EcgjaxError(f"cannot write to {folder}: {error.strerror}.") from error
    try:
        for leftover in folder.glob(f".*{PARTIAL}"):
            (shutil.rmtree if leftover.is_dir() else Path.unlink)(leftover)
        yield
    finally:
        lock.release()


def check_folder(folder: Path, config: Config, resume: bool) -> None:
    """Refuse a folder that holds anything but a run of this config, and that too unless it is to `resume`."""
    if folder.is_file():
        raise EcgjaxError(f"{folder} is a file. Choose a folder with {option('out')}.")
    require_writable(folder)
    if (folder / CONFIG).is_file():
        if not resume:
            raise EcgjaxError(
                f"{folder} already holds a run. Go on with {option('resume', True)}, or choose another {option('out')}."
            )
        if difference := config_difference(stored_config(folder / CONFIG), config):
            raise EcgjaxError(
                f"{folder} was started with other settings: {difference}. Choose another {option('out')}."
            )
    elif any(path.name != _LOCK and not path.name.endswith(PARTIAL) for path in folder.glob("*")):
        raise EcgjaxError(f"{folder} is not empty and holds no run. Choose another {option('out')}.")


def read_metrics(folder: Path) -> dict[str, Any]:
    """Load the scores in a run's or an evaluation's folder. They are empty if the folder has none yet."""
    if not (path := folder / METRICS).is_file():
        return {}
    with reading(path):
        return dict(json.loads(path.read_bytes()))


def write_config(folder: Path, config: Config) -> None:
    """Store a run's config. If the folder has one already, only its `[evaluation]` changes."""
    if not (path := folder / CONFIG).is_file():
        write_text(path, to_toml(config))
    elif (stored := stored_config(path)).evaluation != config.evaluation:
        for outdated in (METRICS, THRESHOLDS, CALIBRATION):  # so that a kill cannot leave them beside the new settings
            (folder / outdated).unlink(missing_ok=True)
        write_text(path, to_toml(stored.model_copy(update={"evaluation": config.evaluation})))


def config_difference(old: Config, new: Config) -> str | None:
    """Describe the first keys in which two configs train differently."""
    before, after = training_settings(old), training_settings(new)
    keys = [key for key in before | after if not key.startswith("evaluation.")]
    if dataset_info(new.data).is_table and new.data.window is None:  # a table has its own, and the data is compared too
        keys = [key for key in keys if key != "data.window"]
    changes = [
        f"{key} was {before.get(key)}, now {after.get(key)}" for key in keys if before.get(key) != after.get(key)
    ]
    return "; ".join(sorted(changes, key=lambda change: ".name " not in change)[:3]) or None


def training_settings(config: Config) -> dict[str, Any]:
    """Flatten a config to keys like `train.epochs`, without the data's paths and `[analysis]`."""
    sections = config.model_dump(mode="json", exclude={"analysis"})
    sections |= {f"data.sources.{name}": source for name, source in sections["data"].pop("sources").items()}
    seed = {"seed": sections.pop("seed")}
    flat = {f"{name}.{key}": value for name, table in sections.items() for key, value in (table or {}).items()}
    places = {key for key in flat if key.startswith("data.") and key.endswith((".path", ".label_file"))}
    return seed | {key: value for key, value in flat.items() if key not in places}


def how_to_resume(run: Path) -> str:
    return f"Go on with: ecgjax train {run / CONFIG} --resume"


def how_to_train_again(run: Path) -> str:
    return f"The run cannot go on. Train its {CONFIG} again, into a new folder: ecgjax train {run / CONFIG}"
