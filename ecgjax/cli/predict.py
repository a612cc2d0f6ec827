import signal
from typing import TYPE_CHECKING, Annotated

import typer

from ecgjax.cli.memory import collect_garbage_seldom
from ecgjax.cli.options import Covariate, Files, GivenBeats, Lead, ModelRun, Plugins, Rate, Unit, load_plugins
from ecgjax.errors import EcgjaxError, Stopped
from ecgjax.io.paths import local_path
from ecgjax.terminal import log

if TYPE_CHECKING:
    from ecgjax.workflows.cohort import Outcome


def command(
    files: Files,
    run: ModelRun = None,
    lead: Lead = None,
    fs: Rate = None,
    unit: Unit = None,
    out: Annotated[str, typer.Option(metavar="DIR", help="Where the results go.")] = "predictions",
    corrections: Annotated[
        str | None, typer.Option(metavar="CSV", help="A table of time_s and label, added to those in the folder.")
    ] = None,
    annotations: GivenBeats = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write the tables, but no page.")] = False,
    reasons: Annotated[
        bool | None,
        typer.Option(
            "--reasons/--no-reasons", help="Explain each statement on its page. Default: for up to 100 files."
        ),
    ] = None,
    covariate: Covariate = None,
    covariates: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Each file's covariates, in a table with a column file.")
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Label your own recordings: beats, episodes and statements. For research only; not a medical device."""
    collect_garbage_seldom()

    from ecgjax.data.covariates import named_values
    from ecgjax.datasets.label_table import CovariateTable
    from ecgjax.io.corrections import read_corrections
    from ecgjax.io.files import require_writable
    from ecgjax.io.folders import is_folder, real_path
    from ecgjax.workflows.cohort import Cohort, cohort_in, outcomes
    from ecgjax.workflows.prediction_files import result_stems, stem_alone
    from ecgjax.workflows.summary_table import SummaryTable, error_row

    folder, paths, refused, has_folder = require_writable(local_path(out)), [], [], False
    for file in files:
        try:
            path = local_path(file)
            if is_folder(path):
                paths += cohort_in(path, folder)
                has_folder = True
            else:
                paths.append(path)
        except EcgjaxError as error:
            log.error("%s", error)
            refused.append(error_row(file, error))

    load_plugins(plugins)
    for_all, by_file = named_values(covariate or ()), CovariateTable(covariates, paths) if covariates else None
    several = has_folder or len(refused) + len(set(map(real_path, paths))) > 1
    stems = result_stems(paths, folder) if several else {path: stem_alone(path, folder) for path in paths[:1]}
    errors, stored = len(refused), 0
    given = () if corrections is None else read_corrections(corrections)
    cohort = Cohort(
        run,
        lead,
        fs,
        unit,
        folder,
        not no_report,
        several,
        for_all,
        by_file,
        plugins or (),
        reasons,
        annotations,
        given,
    )
    try:
        with SummaryTable(folder if several else None, not no_report) as table:
            for row in refused:
                table.add(row)
            for outcome in outcomes(cohort, stems, in_processes=True):
                table.add(outcome.row)
                errors, stored = errors + ("error" in outcome.row), stored + outcome.was_stored
                _print(outcome)
    except KeyboardInterrupt:
        raise Stopped("Stopped. The results so far are kept. Repeat the command to go on.", signal.SIGINT) from None
    if stored:
        log.info(
            "%s of %s files had their results already, and were not labelled again.", f"{stored:,}", f"{len(stems):,}"
        )
    if table.path:
        print((f"All files: {table.page}\n" if table.page else "") + f"Summary: {table.path}")
    if errors:
        raise typer.Exit(2)


def _print(outcome: "Outcome") -> None:
    if "error" in outcome.row:
        log.error("%s", outcome.row["error"])
        return
    for warning in outcome.warnings:
        log.warning("%s: %s", outcome.path, warning)
    print(f"{outcome.path}: {outcome.finding}" + (f"\nReport: {outcome.report}" if outcome.report else ""))
