"""`ecgjax train`."""

import os
from pathlib import Path

from ecgjax.config import Config, ConfigSource, Overrides, load_config
from ecgjax.datasets.loading import load_dataset
from ecgjax.runs.folder import CONFIG, check_folder
from ecgjax.runs.run import PathLike, Run
from ecgjax.training import hosts
from ecgjax.training.parallel import check_batch_size
from ecgjax.training.trained import trained
from ecgjax.workflows.results import write_results


def train(
    config: ConfigSource,
    *,
    data: PathLike | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
    resume: bool = False,
) -> Run | None:
    """Train a model, score it once on its test examples, and write the run folder.

    Of several hosts, all but the first get None.
    """
    settings = load_config(config, overrides, data)
    folder = Path(out) if out is not None else _default_folder(config, resume)
    hosts.join()
    check_batch_size(settings.train.batch_size)
    if hosts.is_writer():
        check_folder(folder, settings, resume)
    with trained(settings, load_dataset(settings.data), folder, resume) as result:
        if result is None:
            return None
        write_results(*result, folder)
        return result[0]


def config_name(config: ConfigSource) -> str:
    """A config's name for a folder. That of a run's own config is the run's."""
    if isinstance(config, Config):
        return config.model.name
    path = Path(os.path.abspath(config))  # noqa: PTH100
    return path.parent.name if path.name == CONFIG else path.stem


def _default_folder(config: ConfigSource, resume: bool) -> Path:
    if isinstance(config, Config) or Path(config).name != CONFIG:
        return Path("runs", config_name(config))
    beside = Path(config).parent
    again = Path("runs", f"{config_name(config)}-again")
    return beside if resume and (beside / "run.json").is_file() and not again.exists() else again
