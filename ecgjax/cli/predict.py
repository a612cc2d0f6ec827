from typing import Annotated

import typer

from ecgjax.cli.options import Plugins, load_plugins
from ecgjax.errors import EcgjaxError
from ecgjax.paths import local_path
from ecgjax.terminal import log


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="WFDB, EDF, DICOM, CSV, MATLAB and more.")],
    run: Annotated[
        str | None, typer.Option(metavar="RUN", help="A run of your own. Default: the shipped model.")
    ] = None,
    lead: Annotated[
        str | None, typer.Option(metavar="NAME", help="The lead to read. Default: the model's own.")
    ] = None,
    fs: Annotated[float | None, typer.Option(metavar="HZ", help="The sampling rate, where a file gives none.")] = None,
    out: Annotated[str, typer.Option(metavar="DIR", help="Where the results go.")] = "predictions",
    plugins: Plugins = None,
) -> None:
    """Find and label the beats in your own recordings. For research only; not a medical device."""
    folder, paths, failed = local_path(out), [], False
    for file in files:
        try:
            paths.append(local_path(file))
        except EcgjaxError as error:
            log.error("%s", error)
            failed = True

    from ecgjax.workflows.predict import Predictor, distinct_stems

    load_plugins(plugins)
    predictor = Predictor(run)
    for path, stem in distinct_stems(paths).items():
        try:
            result = predictor(path, lead, fs, folder, stem)
        except EcgjaxError as error:
            log.error("%s", error)
            failed = True
            continue
        for warning in result.summary["warnings"]:
            log.warning("%s: %s", path, warning)
        print(f"{path}: {result.finding}\nReport: {result.report}")
    if failed:
        raise typer.Exit(2)
