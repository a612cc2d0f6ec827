from typing import Annotated

import typer

from ecgjax.cli.options import Data, Plugins, RunFolder, load_plugins
from ecgjax.cli.printing import print_metrics
from ecgjax.cli.raw_tables import print_raw


def command(
    run: RunFolder,
    data: Data = None,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="Default: RUN/evaluation.")] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Score beats and episodes from raw signal, after EC57.")] = False,
    lead: Annotated[str | None, typer.Option(metavar="NAME", help="The lead to read. Default: the run's own.")] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Score each group too, as in sex or age:50:70. May be repeated."),
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Score a run on its test examples, or on other annotated data."""
    load_plugins(plugins)

    from ecgjax.workflows.evaluate import evaluate

    result = evaluate(run, data=data, out=out, raw=raw, lead=lead, by=by or ())
    if raw:
        print_raw(result)
    else:
        print_metrics(result)
    print(f"\nResults: {result['path']}")
