from typing import Annotated, get_args

import typer

from ecgjax.cli.memory import collect_garbage_seldom
from ecgjax.cli.options import Data, Plugins, RunFolder, Settings, check_config, load_plugins, overrides
from ecgjax.config.sections.analysis import Question
from ecgjax.io.paths import local_path


def command(
    run: RunFolder,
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
    """Show what a run's network uses, what its layers hold, and whether it takes a shortcut."""
    collect_garbage_seldom()
    load_plugins(plugins)
    changes = overrides(settings) | ({"analysis.questions": questions} if questions else {})
    if changes and (config := local_path(run) / "config.toml").is_file():
        check_config(config, changes)

    from ecgjax.workflows.analyze import analyze

    result = analyze(run, data=data, overrides=changes)
    print("\n".join(result.headlines))
    print(f"Report: {result.report}")
