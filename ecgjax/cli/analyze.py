from typing import Annotated, get_args

import typer

from ecgjax.cli.memory import collect_garbage_seldom
from ecgjax.cli.options import Data, Plugins, Settings, check_config, load_plugins, overrides
from ecgjax.config.sections.analysis import Question
from ecgjax.io.paths import local_path


def command(
    runs: Annotated[
        list[str], typer.Argument(metavar="RUN...", help="A run; or to pool seeds, several runs or a sweep's folder.")
    ],
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Default: RUN/analysis, SWEEP/analysis or runs/NAME-pooled.")
    ] = None,
    data: Data = None,
    questions: Annotated[
        list[str] | None,
        typer.Option(
            "--question", metavar="NAME", help=f"Ask only this: {', '.join(get_args(Question))}. May be repeated."
        ),
    ] = None,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Show what a network uses, what its layers hold, and whether it takes a shortcut."""
    collect_garbage_seldom()
    load_plugins(plugins)
    changes = overrides(settings) | ({"analysis.questions": questions} if questions else {})
    if changes and (config := local_path(runs[0]) / "config.toml").is_file():
        check_config(config, changes)

    from ecgjax.workflows.analyze import analyze

    result = analyze(runs, data=data, out=out, overrides=changes)
    print("\n".join(result.headlines))
    print(f"Report: {result.report}")
