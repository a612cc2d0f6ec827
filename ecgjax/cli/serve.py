from typing import Annotated

import typer

from ecgjax.cli.options import ModelRun, Plugins, require_service
from ecgjax.io.paths import optional_path


def command(
    run: ModelRun = None,
    host: Annotated[
        str, typer.Option("--host", metavar="HOST", help="Any but this machine's own needs $ECGJAX_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option("--port", metavar="PORT", min=0, max=65535, help="0 takes a free one.")] = 8000,
    store: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where streams are kept. Default: your state folder.")
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Label files and live streams over HTTP, and in a browser. For research only; not a medical device."""
    require_service("serve")
    from ecgjax.server.serving import serve

    serve(run, plugins or [], host, port, optional_path(store))
