from pathlib import Path
from typing import Annotated

import typer

from ecgjax.errors import EcgjaxError
from ecgjax.terminal import log


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="WFDB, EDF, CSV, Excel, NumPy or MATLAB.")],
    run: Annotated[
        Path | None, typer.Option(metavar="RUN", help="A run of your own. Default: the shipped model.")
    ] = None,
    lead: Annotated[
        str | None, typer.Option(metavar="NAME", help="The lead to read. Default: the model's own.")
    ] = None,
    fs: Annotated[float | None, typer.Option(metavar="HZ", help="The sampling rate, where a file gives none.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")] = Path("predictions"),
) -> None:
    """Find and label the beats in your own recordings. For research only; not a medical device."""
    from ecgjax.workflows.predict import Predictor, distinct_stems

    predictor, failed = Predictor(run), False
    for path, stem in distinct_stems(files).items():
        try:
            result = predictor(path, lead, fs, out, stem)
        except EcgjaxError as error:
            log.error("%s", error)
            failed = True
            continue
        for warning in result.summary["warnings"]:
            log.warning("%s: %s", path, warning)
        print(f"{path}: {result.finding}\nReport: {result.report}")
    if failed:
        raise typer.Exit(2)
