"""`ecgjax train`."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ecgjax.config.reading import ConfigSource, Overrides, load_config, stored_config
from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset
from ecgjax.data.splits import draw_split
from ecgjax.datasets.in_memory import DataSource
from ecgjax.errors import EcgjaxError, Stopped, option
from ecgjax.io.files import require_writable
from ecgjax.io.paths import PathLike, local_path
from ecgjax.run import Run
from ecgjax.runs.data import training_data
from ecgjax.runs.folder import CONFIG, METRICS, check_folder, read_metrics, training_settings
from ecgjax.runs.manifest import read_manifest
from ecgjax.runs.split import read_split
from ecgjax.terminal import log
from ecgjax.training import hosts
from ecgjax.training.into_folder import trained
from ecgjax.training.parallel import check_batch_size
from ecgjax.workflows.after_training import finish_run


def train(
    config: ConfigSource,
    *,
    data: DataSource | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
    resume: bool = False,
) -> Run | None:
    """Train a model, score it once on its test split, and write the run folder.

    Args:
        config: A TOML file, the name of a shipped config, a dictionary, or a run's `config`.
        data: Where the data set lies, or the data itself: a data frame, `(x, labels, patients)`, or a dictionary of
            arrays. The default is the config's `data.path`, then `$ECGJAX_DATA` and the cache.
        out: The run folder. The default is `runs/NAME`, after the config.
        overrides: Changes to the config, such as `{"train.epochs": 3}`.
        resume: Whether to go on from the folder's last checkpoint.

    Returns:
        The trained `Run`. Of several hosts, all but the first get None.

    Example:
        >>> run = ecgjax.train("demo", out="runs/short", overrides=small | {"train.epochs": 1})
        >>> (run.path / "report.html").is_file()
        True
    """
    settings = load_config(config, overrides, data)
    folder = local_path(out) if out is not None else _default_folder(config, resume)
    hosts.join()
    check_batch_size(settings.train.batch_size)
    if hosts.is_writer():
        check_folder(folder, settings, resume)
    hosts.require_same(json.dumps(training_settings(settings) | {"train.start_from": None}), "config")
    dataset = training_data(settings, folder, hosts.share_for(settings))
    advice = f"To go on, repeat the command with {option('resume', True)}."
    with _stops_say(advice), trained(settings, dataset, folder, resume) as result:
        if result is None:
            return None
        return finish_run(*result, settings.data)[0]


def metrics_of(config: Config, dataset: Dataset, folder: Path, fold: tuple[int, int, int] | None) -> dict[str, Any]:
    """The metrics of one of many runs, which is trained, resumed or only read, as far as it had come."""
    check_folder(folder, config, resume=True)
    if (folder / METRICS).is_file() and stored_config(folder / CONFIG).evaluation == config.evaluation:
        manifest = read_manifest(folder)
        same_data = manifest.fold == fold and not manifest.data_difference(dataset, config.data)
        if same_data and read_split(folder, config, dataset) == draw_split(dataset, config, fold):
            return read_metrics(folder)
    log.info("Training %s.", folder)
    with _stops_say("To go on, repeat the command."), trained(config, dataset, folder, True, fold) as result:
        if result is None:
            raise EcgjaxError("cross-validations and sweeps run on one host.")
        return finish_run(*result, config.data)[1]


def require_only(folder: Path, *prefixes: str) -> None:
    """Refuse a folder with anything in it but what a command of many runs writes."""
    if folder.is_file() or any(not path.name.startswith((".", *prefixes)) for path in folder.glob("*")):
        raise EcgjaxError(f"{folder} holds something else. Choose another {option('out')}.")
    require_writable(folder)


def config_name(config: ConfigSource) -> str:
    """A config's name for a folder. That of a run's own config is the run's."""
    if isinstance(config, Config | Mapping):
        named = (
            config.get("model.name") or config.get("model", {}).get("name")
            if isinstance(config, Mapping)
            else config.model.name
        )
        return str(named or "fine-tuned")
    path = Path(os.path.abspath(local_path(config)))  # noqa: PTH100
    return path.parent.name if path.name == CONFIG else path.stem


def _default_folder(config: ConfigSource, resume: bool) -> Path:
    if isinstance(config, Config | Mapping) or Path(config).name != CONFIG:
        return Path("runs", config_name(config))
    beside = local_path(config).parent
    again = Path("runs", f"{config_name(config)}-again")
    return beside if resume and (beside / "run.json").is_file() and not again.exists() else again


@contextmanager
def _stops_say(advice: str) -> Iterator[None]:
    try:
        yield
    except Stopped as stop:
        raise Stopped(f"{stop} {advice}", stop.signal) from None
