from typing import Annotated

import typer

from ecgjax.cli.memory import collect_garbage_seldom
from ecgjax.cli.options import Covariate, Files, Lead, Plugins, Rate, Unit, load_plugins


def command(
    files: Files,
    run: Annotated[
        str, typer.Option("--run", metavar="RUN", help="A classifier, or a pretrained run.")
    ] = "twelve-lead",
    out: Annotated[str, typer.Option(metavar="FILE", help="Where the table goes.")] = "embeddings.csv",
    lead: Lead = None,
    fs: Rate = None,
    unit: Unit = None,
    covariate: Covariate = None,
    plugins: Plugins = None,
) -> None:
    """Write a table with a row of a network's features for each recording."""
    collect_garbage_seldom()
    load_plugins(plugins)

    from ecgjax.data.covariates import named_values
    from ecgjax.workflows.embed import embed

    table = embed(files, run=run, out=out, lead=lead, fs=fs, unit=unit, covariates=named_values(covariate or ()))
    errors, width = (table["error"] != "").sum(), table.filter(like="embedding_").shape[1]
    print(f"{len(table) - errors:,} of {len(table):,} recordings have {width:,} features each: {out}")
    if errors:
        raise typer.Exit(2)
