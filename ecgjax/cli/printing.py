"""Results as plain text, for standard output."""

from collections.abc import Iterable, Sequence
from typing import Any

from ecgjax.formatting import number, percent


def print_table(rows: Iterable[Sequence[object]]) -> None:
    """The first column flush left, the others flush right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *others in cells:
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip())


def print_metrics(metrics: dict[str, Any]) -> None:
    from ecgjax.evaluation.targets import unit_of

    test, unit = metrics["test"], unit_of(metrics)
    print(f"{test['examples']:,} test {unit} of {metrics['data']} data, protocol: {metrics['protocol']}")
    if test["examples"]:
        _print_scores(test, unit)
    if "targets" in metrics:
        rows = [
            (
                name,
                source,
                f"{scores['examples']:,}",
                percent(scores.get("accuracy"), 2),
                number(scores.get("macro_f1")),
                percent(scores.get("constrained", {}).get("contradicted"), 2),
            )
            for name, target in metrics["targets"].items()
            for source, scores in target.get("sources", {metrics["data"]: target["test"]}).items()
        ]
        print()
        print_table([("target", "source", "known", "accuracy", "macro F1", "ruled out, yet called"), *rows])


def _print_scores(test: dict[str, Any], unit: str) -> None:
    low, high = test["intervals"]["accuracy"] or (None, None)
    print(
        f"accuracy {percent(test['accuracy'], 2)} (95%: {percent(low, 2)} to {percent(high, 2)}), "
        f"macro F1 {number(test['macro_f1'])}, mean sensitivity {percent(test['mean_sensitivity'], 2)}, "
        f"macro AUC {number(test['macro_auc'])}\n"
    )
    keys = ("sensitivity", "precision", "f1")
    rows = [(name, row["support"], *(percent(row[key]) for key in keys)) for name, row in test["per_class"].items()]
    print_table([("class", unit, *keys), *rows])
