from typing import Annotated

import typer

from ecgjax.cli.options import NewRun, Plugins, RunFolder, Settings, load_plugins, overrides
from ecgjax.cli.printing import print_run


def command(
    run: RunFolder,
    data: Annotated[str, typer.Option(metavar="FOLDER", help="Your recordings, with their labels.csv.")],
    out: NewRun = None,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Fit a run's head and thresholds to your own labels, and keep its network."""
    load_plugins(plugins)

    from ecgjax.workflows.adapt import adapt

    print_run(adapt(run, data=data, out=out, overrides=overrides(settings)).path)
