from typing import Annotated

import typer

from ecgjax.cli.memory import collect_garbage_seldom
from ecgjax.cli.options import ConfigName, Data, Plugins, Settings, check_config, load_plugins, overrides
from ecgjax.cli.printing import print_run
from ecgjax.io.paths import optional_path


def command(
    config: ConfigName,
    data: Data = None,
    out: Annotated[str | None, typer.Option(metavar="RUN", help="The run folder. Default: runs/NAME.")] = None,
    settings: Settings = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the run's last checkpoint.")] = False,
    coordinator: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="The first of several hosts.")] = None,
    hosts: Annotated[int | None, typer.Option(metavar="N", help="How many hosts there are.")] = None,
    host_id: Annotated[int | None, typer.Option(metavar="I", help="This host's number, from 0.")] = None,
    plugins: Plugins = None,
) -> None:
    """Train a classifier and score it on its test examples."""
    collect_garbage_seldom()
    load_plugins(plugins)
    changes = overrides(settings)
    check_config(config, changes, data)
    folder = optional_path(out)

    from ecgjax.training.hosts import join
    from ecgjax.workflows.train import train

    join(coordinator, hosts, host_id)
    if run := train(config, data=data, out=folder, overrides=changes, resume=resume):
        print_run(run.path)
