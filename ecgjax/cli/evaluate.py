from pathlib import Path
from typing import Annotated, Any

import typer

from ecgjax.cli.options import Data, RunFolder
from ecgjax.cli.printing import figure, print_metrics, print_table


def command(
    run: RunFolder,
    data: Data = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: RUN/evaluation.")] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Find the beats too, and score beat by beat after EC57.")] = False,
    lead: Annotated[str | None, typer.Option(metavar="NAME", help="With --raw: the lead to read.")] = None,
) -> None:
    """Score a run on its test examples, or on other annotated data."""
    from ecgjax.workflows.evaluate import evaluate

    result = evaluate(run, data=data, out=out, raw=raw, lead=lead)
    if raw:
        _print_beat_by_beat(result)
    else:
        print_metrics(result)
    print(f"\nResults: {result['path']}")


def _print_beat_by_beat(result: dict[str, Any]) -> None:
    print("Beat by beat from raw signal, after EC57: reference beats, then sensitivity / precision in %.\n")
    rows: list[list[object]] = [["record", "beats", "found", "S", "", "V", ""]]
    for name, scores in [*result["records"].items(), ("total", result["total"])]:
        rows.append([name])
        for kind in ("beats", "S", "V"):
            rates = (figure(scores[kind][key]).rstrip("%") for key in ("sensitivity", "precision"))
            rows[-1] += [scores[kind]["support"], " / ".join(rates)]
    print_table(rows)
