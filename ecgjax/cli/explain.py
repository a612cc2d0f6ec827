from typing import Annotated

import typer

from ecgjax.cli.memory import collect_garbage_seldom
from ecgjax.cli.options import Covariate, Lead, Plugins, Rate, Unit, load_plugins
from ecgjax.terminal import log


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="One recording: WFDB, EDF, DICOM, CSV and more.")],
    run: Annotated[
        str | None,
        typer.Option("--run", metavar="RUN", help="A run of your own. Default: twelve-lead, or for a beat raw-signal."),
    ] = None,
    label: Annotated[str | None, typer.Option(metavar="CLASS", help="The class. Default: each that is called.")] = None,
    at: Annotated[float | None, typer.Option(metavar="SECONDS", help="The time of the beat or the segment.")] = None,
    lead: Lead = None,
    fs: Rate = None,
    unit: Unit = None,
    out: Annotated[str, typer.Option(metavar="DIR", help="Where the page and the table go.")] = "explanations",
    covariate: Covariate = None,
    plugins: Plugins = None,
) -> None:
    """Say why a recording or one of its beats got its label. For research only; not a medical device."""
    collect_garbage_seldom()
    load_plugins(plugins)

    from ecgjax.data.covariates import named_values
    from ecgjax.workflows.explain import explain

    result = explain(
        file,
        run=run,
        label=label,
        at=at,
        lead=lead,
        fs=fs,
        unit=unit,
        out=out,
        covariates=named_values(covariate or ()),
    )
    for warning in result.warnings:
        log.warning("%s: %s", file, warning)
    print("\n".join(result.sentences))
    print(f"Report: {result.report}")
