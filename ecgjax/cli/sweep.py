from typing import Annotated

import typer

from ecgjax.cli.options import ConfigName, Data, Plugins, Settings, check_config, load_plugins, overrides, variations
from ecgjax.cli.printing import print_table
from ecgjax.formatting import number


def command(
    config: ConfigName,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=[A,B]", help="The values to try for a key. May be repeated.")
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="How many seeds each combination gets.")] = 1,
    data: Data = None,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="Default: runs/NAME-sweep.")] = None,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Train every combination of some settings, and rank them on validation data. The same command goes on."""
    load_plugins(plugins)
    changes, varied = overrides(settings), variations(vary)
    check_config(config, changes | {key: values[0] for key, values in varied.items() if values}, data)

    from ecgjax.workflows.sweep import sweep

    result = sweep(config, varied, seeds=seeds, data=data, out=out, overrides=changes)
    scores = [
        name
        for name in (result.ranked_by, "test_accuracy", "test_macro_f1", "test_mae", "test_r2")
        if name in result.summary
    ]
    rows = [
        [rank, *(row[key] for key in result.keys), row["runs"], *(_with_spread(row, name) for name in scores)]
        for rank, row in enumerate(result.summary.to_dict("records"), 1)
    ]
    print_table([["rank", *result.keys, "seeds", *scores], *rows])
    if result.verdict:
        print(f"\nRank 1: {result.verdict}")
    print(f"\nRanked by {result.ranked_by}. Results: {result.folder / 'sweep.csv'}")
    print(f"Report: {result.folder / 'sweep.html'}")


def _with_spread(row: dict[str, float], score: str) -> str:
    return number(row[score], ".4f") + (f" +/- {number(row[score + '_sd'], '.4f')}" if row["runs"] > 1 else "")
