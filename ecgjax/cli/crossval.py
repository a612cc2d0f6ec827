from pathlib import Path
from typing import Annotated

import typer

from ecgjax.cli.options import ConfigName, Data, Plugins, Settings, check_config, load_plugins, overrides
from ecgjax.cli.printing import print_table, warn_of_overlap
from ecgjax.cli.raw_tables import print_datasets
from ecgjax.formatting import number


def command(
    config: ConfigName,
    folds: Annotated[int, typer.Option(metavar="K", help="How many folds.")] = 5,
    data: Data = None,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="Default: runs/NAME-crossval.")] = None,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Cross-validate a config. After an interruption, the same command goes on."""
    load_plugins(plugins)
    changes = overrides(settings)
    check_config(config, changes, data)

    from ecgjax.workflows.crossval import SUSPECTS, crossval

    summary = crossval(config, folds=folds, data=data, out=out, overrides=changes)
    warn_of_overlap(summary)
    print(f"{folds} folds of {summary['data']} data, protocol: {summary['protocol']}\n")
    scores = {name: score for name, score in summary.items() if isinstance(score, dict) and "mean" in score}
    rows: list[tuple[str, ...]] = [
        (name, number(score["mean"], ".4f"), number(score["std"], ".4f")) for name, score in scores.items()
    ]
    headline = "mae" if "mae" in scores else "macro_auc"
    for name, baseline in summary["baselines"].items():
        rows.append(
            (f"{headline} of the baseline {name}", *(number(baseline[headline][key], ".4f") for key in ("mean", "std")))
        )
    print_table([("", "mean", "std"), *rows])
    print_datasets(summary.get("raw", {}), "From raw signal, each record by the fold that held it out:")
    print(f"\nResults: {summary['path']}")
    if (suspects := Path(summary["path"], SUSPECTS)).is_file():
        print(f"The labels that the model contradicts most: {suspects}")
