"""`ecgjax train`."""

import os
from pathlib import Path

from ecgjax.config import Config, ConfigSource, Overrides, load_config
from ecgjax.paths import PathLike, local_path
from ecgjax.runs.data import training_data
from ecgjax.runs.folder import CONFIG, check_folder
from ecgjax.runs.run import Run
from ecgjax.training import hosts
from ecgjax.training.parallel import check_batch_size
from ecgjax.training.trained import trained
from ecgjax.workflows.results import own_test_part, write_results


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
    folder = local_path(out) if out is not None else _default_folder(config, resume)
    hosts.join()
    check_batch_size(settings.train.batch_size)
    if hosts.is_writer():
        check_folder(folder, settings, resume)
    with trained(settings, training_data(settings, folder), folder, resume) as result:
        if result is None:
            return None
        run, own = result
        write_results(run, own_test_part(own, settings.data), folder)
        return run


def config_name(config: ConfigSource) -> str:
    """A config's name for a folder. That of a run's own config is the run's."""
    if isinstance(config, Config):
        return config.model.name
    path = Path(os.path.abspath(local_path(config)))  # noqa: PTH100
    return path.parent.name if path.name == CONFIG else path.stem


def _default_folder(config: ConfigSource, resume: bool) -> Path:
    if isinstance(config, Config) or Path(config).name != CONFIG:
        return Path("runs", config_name(config))
    beside = local_path(config).parent
    again = Path("runs", f"{config_name(config)}-again")
    return beside if resume and (beside / "run.json").is_file() and not again.exists() else again
