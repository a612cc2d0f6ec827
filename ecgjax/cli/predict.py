import signal
from typing import Annotated

import typer

from ecgjax.cli.memory import collect_garbage_seldom
from ecgjax.cli.options import ModelRun, Plugins, load_plugins
from ecgjax.errors import EcgjaxError, Stopped
from ecgjax.io.paths import local_path
from ecgjax.terminal import log


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="WFDB, EDF, DICOM, CSV, MATLAB and more.")],
    run: ModelRun = None,
    lead: Annotated[
        str | None, typer.Option(metavar="NAME", help="The lead to read. Default: the model's own.")
    ] = None,
    fs: Annotated[float | None, typer.Option(metavar="HZ", help="The sampling rate, where a file gives none.")] = None,
    out: Annotated[str, typer.Option(metavar="DIR", help="Where the results go.")] = "predictions",
    no_report: Annotated[bool, typer.Option("--no-report", help="Write the tables, but no page.")] = False,
    covariate: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="For a run that takes covariates. May be repeated.")
    ] = None,
    covariates: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Each file's covariates, in a table with a column file.")
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Find beats and episodes in your own recordings. For research only; not a medical device."""
    collect_garbage_seldom()

    from ecgjax.data.covariates import named_values
    from ecgjax.datasets.label_table import CovariateTable
    from ecgjax.workflows.predict import Predictor, distinct_stems
    from ecgjax.workflows.summary_table import error_row, summary_row, write_summary_table

    folder, paths, rows = local_path(out), [], []
    for file in files:
        try:
            paths.append(local_path(file))
        except EcgjaxError as error:
            log.error("%s", error)
            rows.append(error_row(file, error))

    load_plugins(plugins)
    for_all, table = named_values(covariate or ()), CovariateTable(covariates) if covariates else None
    predictor = Predictor(run, with_report=not no_report)
    stems = distinct_stems(paths)
    several = len(rows) + len(stems) > 1
    try:
        for path, stem in stems.items():
            try:
                result = predictor(
                    path, lead, fs, folder, stem, covariates=(table.row_of(path) if table else {}) | for_all
                )
            except EcgjaxError as error:
                log.error("%s", error)
                rows.append(error_row(path, error))
                continue
            rows.append(summary_row(path, stem, result.summary))
            for warning in result.summary["warnings"]:
                log.warning("%s: %s", path, warning)
            print(f"{path}: {result.finding}" + (f"\nReport: {result.report}" if result.report else ""))
    except KeyboardInterrupt:
        raise Stopped("Stopped. The results of the files before this one are kept.", signal.SIGINT) from None
    finally:
        if several and rows:
            print(f"Summary: {write_summary_table(folder, rows)}")
    if any("error" in row for row in rows):
        raise typer.Exit(2)
