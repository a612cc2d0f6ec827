"""Results as plain text, for standard output."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ecgjax.formatting import number, percent, with_range
from ecgjax.terminal import log

_MOST_QUANTITIES = 8


def print_table(rows: Iterable[Sequence[object]]) -> None:
    """Print a table, with its first column flush left and the others flush right."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *others in cells:
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip())


def warn_of_overlap(result: dict[str, Any]) -> None:
    from ecgjax.evaluation.overlap import Overlap

    for warning in Overlap.of_result(result).warnings:
        log.warning("%s", warning)


def print_run(folder: Path) -> None:
    """The test scores of a new run, if it has any, and where to look."""
    from ecgjax.runs.folder import read_metrics
    from ecgjax.workflows.results import REPORT

    if metrics := read_metrics(folder):
        print_metrics(metrics)
    print(f"\nReport: {folder / REPORT}" if (folder / REPORT).is_file() else f"Run: {folder}")


def print_metrics(metrics: dict[str, Any]) -> None:
    from ecgjax.evaluation.metrics import weakest_class
    from ecgjax.evaluation.targets import unit_of

    test, unit = metrics["test"], unit_of(metrics)
    print(f"{test['examples']:,} test {unit} of {metrics['data']} data, protocol: {metrics['protocol']}")
    if metrics["best_epoch"]:
        print(f"These are the weights of epoch {metrics['best_epoch']}.")
    if "adaptation" in metrics:
        _print_adaptation(metrics)
    elif "per_quantity" in test:
        _print_quantities(test)
    elif test["examples"]:
        _print_scores(test, unit, with_thresholds=bool(metrics.get("threshold_rule")))
        if "positive" not in metrics and (weakest := weakest_class(test)) is not None:
            print(f"The weakest class is {weakest}.")
    if baselines := metrics.get("baselines"):
        key, title, form = ("mae", "mean absolute error", ".4g") if "mae" in test else ("macro_auc", "macro AUC", ".3f")
        print(
            f"Baselines, {title}: " + ", ".join(f"{name} {number(one[key], form)}" for name, one in baselines.items())
        )
    if "targets" in metrics and "adaptation" not in metrics:
        has_quantities = any(target["kind"] == "numbers" for target in metrics["targets"].values())
        rows = [
            (
                name,
                source,
                f"{scores['examples']:,}",
                percent(scores.get("accuracy"), 2),
                number(scores.get("macro_f1")),
                percent(scores.get("constrained", {}).get("contradicted"), 2),
                *[number(scores.get("mae"), ".4g")] * has_quantities,
            )
            for name, target in metrics["targets"].items()
            for source, scores in target.get("sources", {metrics["data"]: target["test"]}).items()
        ]
        print()
        print_table(
            [
                (
                    "target",
                    "data set",
                    "known",
                    "accuracy",
                    "macro F1",
                    "ruled out, yet called",
                    *["mean absolute error"] * has_quantities,
                ),
                *rows,
            ]
        )


def _print_adaptation(metrics: dict[str, Any]) -> None:
    from ecgjax.report.abstract import adaptation_sentence

    def f1(side: dict[str, Any] | None) -> str:
        return with_range(side["f1"]["value"], side["f1"]["interval"], ".2f") if side else ""

    classes = metrics["adaptation"]["per_class"]
    rows = [(name, row["change"], row["support"], f1(row["before"]), f1(row["after"])) for name, row in classes.items()]
    print(f"{adaptation_sentence(metrics)}\n".lstrip())
    print_table([("class", "change", "examples", "F1 before (95%)", "F1 after (95%)"), *rows])


def _print_quantities(test: dict[str, Any]) -> None:
    rows = [
        (
            name,
            row["support"],
            *(
                with_range(row[key], test["intervals"]["per_quantity"][name][key], ".3g")
                for key in ("mae", "rmse", "r2")
            ),
        )
        for name, row in test["per_quantity"].items()
    ]
    print()
    print_table([("quantity", "examples", "mean absolute error (95%)", "RMSE", "R2"), *rows[:_MOST_QUANTITIES]])
    if len(rows) > _MOST_QUANTITIES:
        print(f"per-class.csv has all {len(rows):,} quantities.")


def _print_scores(test: dict[str, Any], unit: str, with_thresholds: bool) -> None:
    interval = test["intervals"]["accuracy"]
    within = f"95%: {percent(interval[0], 2)} to {percent(interval[1], 2)}" if interval else "no interval"
    print(
        f"accuracy {percent(test['accuracy'], 2)} ({within}), "
        f"macro F1 {number(test['macro_f1'])}, mean sensitivity {percent(test['mean_sensitivity'], 2)}, "
        f"macro AUC {number(test['macro_auc'])}\n"
    )
    keys, classes = ("sensitivity", "precision", "f1"), test["per_class"]
    who = "recordings" if "recordings" in next(iter(classes.values())) else "patients"
    rows = [(name, row["support"], row[who], *(percent(row[key]) for key in keys)) for name, row in classes.items()]
    table = [("class", unit, who, *keys), *rows]
    if with_thresholds:
        more = [(percent(row["specificity"]), number(row["threshold"], ".3g")) for row in classes.values()]
        table = [(*row, *cells) for row, cells in zip(table, [("specificity", "threshold"), *more], strict=True)]
    print_table(table)
