from typing import Annotated, Any

import typer

from ecgjax.cli.options import Data, Plugins, RunFolder, load_plugins
from ecgjax.cli.printing import figure, print_metrics, print_table


def command(
    run: RunFolder,
    data: Data = None,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="Default: RUN/evaluation.")] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Find the beats too, and score beat by beat after EC57.")] = False,
    lead: Annotated[str | None, typer.Option(metavar="NAME", help="The lead to read. Default: the run's own.")] = None,
    plugins: Plugins = None,
) -> None:
    """Score a run on its test examples, or on other annotated data."""
    load_plugins(plugins)

    from ecgjax.workflows.evaluate import evaluate

    result = evaluate(run, data=data, out=out, raw=raw, lead=lead)
    if raw:
        _print_beat_by_beat(result)
    else:
        print_metrics(result)
    print(f"\nResults: {result['path']}")


def _print_beat_by_beat(result: dict[str, Any]) -> None:
    print(f"Beat by beat from raw signal, after EC57 as WFDB's bxb scores it, protocol: {result['protocol']}")
    print("Reference beats, then sensitivity / precision in %. bxb counts the escape beats e and j as S.\n")
    rows = [_row(name, scores) for name, scores in result["records"].items()]
    totals = [_row("total", result["total"]), _row("de Chazal", result["de_chazal"]["total"])]
    print_table([["record", "beats", "found", "S", "", "V", ""], *rows, *totals])
    print("\nThe last row is the total in the classes of de Chazal et al. 2004, who count e and j as N.")


def _row(name: str, scores: dict[str, Any]) -> list[object]:
    row: list[object] = [name]
    for kind in ("beats", "S", "V"):
        rates = (figure(scores[kind][key]).rstrip("%") for key in ("sensitivity", "precision"))
        row += [scores[kind]["support"], " / ".join(rates)]
    return row
