from typing import Annotated, Any

import typer

from ecgjax.cli.options import Data, Plugins, Settings, check_config, load_plugins, overrides
from ecgjax.cli.printing import print_table, warn_of_overlap
from ecgjax.errors import EcgjaxError
from ecgjax.formatting import number, p_is, percent, with_range
from ecgjax.io.paths import local_path

_WIDEST_CELL = 40


def command(
    things: Annotated[list[str], typer.Argument(metavar="RUN...", help="Any number of runs, or two configs.")],
    data: Data = None,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="Where 5x2cv trains. Default: runs/A-vs-B.")] = None,
    settings: Settings = None,
    plugins: Plugins = None,
) -> None:
    """Tabulate runs, and test whether two runs (McNemar, paired AUCs) or two configs (5x2cv) really differ."""
    load_plugins(plugins)
    changes, are_runs = overrides(settings), [local_path(thing).is_dir() for thing in things]
    if len(things) != 2:
        if data or out or changes:
            raise EcgjaxError("--data, --out and --set are for comparing two configs; runs need none.")
        _print_runs(things)
        return
    for config in () if any(are_runs) else things:
        check_config(config, changes, data)

    from ecgjax.workflows.compare import compare

    if all(are_runs):
        _print_runs(things)
        print()
    _print_test(things[0], things[1], compare(things[0], things[1], data=data, out=out, overrides=changes))


def _print_runs(runs: list[str]) -> None:
    """A column for each run."""
    from ecgjax.workflows.run_table import run_table

    def cell(value: Any) -> str:
        text = number(value, ".4f") if value is None or isinstance(value, float) else str(value)
        return text if len(text) <= _WIDEST_CELL else f"...{text[3 - _WIDEST_CELL :]}"

    print_table([name, *map(cell, values)] for name, values in run_table(runs).to_dict("list").items())


def _print_test(a: str, b: str, result: dict[str, Any]) -> None:
    warn_of_overlap(result)
    for side, name in zip("ab", (a, b), strict=True):
        if "mae_a" in result:
            print(f"{side.upper()}: {name}, mean absolute error {number(result[f'mae_{side}'], '.4g')}")
        else:
            print(f"{side.upper()}: {name}, accuracy {percent(result[f'accuracy_{side}'], 2)}")
    if result["test"] == "paired t":
        print(f"A less B, over patients: {_difference(result['mae'], '.3g')}")
    elif result["test"] == "mcnemar":
        print(
            f"Of {result['examples']:,} test examples, only A got {result['only_a']} right, only B {result['only_b']}."
        )
        print(f"McNemar's exact test: p = {result['p']:.5g}")
    else:
        print(
            f"5x2cv t test, protocol {result['protocol']}: "
            f"t = {number(result['t'], '.4f')}, p = {number(result['p'], '.5g')}"
        )
    if result["p"] is not None:
        print(f"The difference is {'' if result['p'] < 0.05 else 'not '}significant at the 5% level.")
    if (auc := result.get("auc")) and auc["per_class"]:
        each = {"macro": auc} | (auc["per_class"] if len(auc["per_class"]) > 2 else {})
        print()
        rows = [(name, number(row["a"]), number(row["b"]), _difference(row, ".3f")) for name, row in each.items()]
        print_table([("AUC", "A", "B", "A less B (95% interval over patients)"), *rows])


def _difference(row: dict[str, Any], form: str) -> str:
    return with_range(row["difference"], row["interval"], form) + f", {p_is(row['p'])}"
