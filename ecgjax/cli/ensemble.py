from typing import Annotated

import typer

from ecgjax.cli.options import Data, NewRun, Plugins, load_plugins
from ecgjax.cli.printing import print_run


def command(
    runs: Annotated[list[str], typer.Argument(metavar="RUN...", help="Two or more runs of the same classes.")],
    out: NewRun = None,
    data: Data = None,
    plugins: Plugins = None,
) -> None:
    """Join runs into one, and score it on the examples that all of them held out."""
    load_plugins(plugins)

    from ecgjax.workflows.ensemble import ensemble

    print_run(ensemble(runs, out=out, data=data).path)
