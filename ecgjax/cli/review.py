import sys
from typing import Annotated

import typer

from ecgjax.cli.options import GivenBeats, Lead, ModelRun, Plugins, Rate, Unit, load_plugins, require_service
from ecgjax.io.paths import local_path
from ecgjax.terminal import log


def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="One recording, of any format that predict reads.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="Where the corrections and the results go.")] = "predictions",
    run: ModelRun = None,
    lead: Lead = None,
    fs: Rate = None,
    unit: Unit = None,
    annotations: GivenBeats = None,
    port: Annotated[int, typer.Option("--port", metavar="PORT", min=0, max=65535, help="0 takes a free one.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
    plugins: Plugins = None,
) -> None:
    """Correct a recording's beats in a browser, in a few answers. For research only; not a medical device."""
    require_service("review")
    from ecgjax.io.files import require_writable
    from ecgjax.server.review import serve_review
    from ecgjax.workflows.predictor import Predictor
    from ecgjax.workflows.review import ReviewSession

    path, folder = local_path(file), require_writable(local_path(out))
    load_plugins(plugins)

    def start() -> ReviewSession:
        predictor = Predictor(run)
        inputs = predictor.open(path, lead, fs, None, unit, None, annotations)
        log.info("Labelling %s.", path)
        return ReviewSession(predictor, inputs, path, folder)

    serve_review(start, port, opens_browser=not no_browser and sys.stdout.isatty())
