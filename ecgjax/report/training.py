"""The training report: the finding, who was in each split, the scores with their figures, and the errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgjax.evaluation.metrics import ratio, weakest_class
from ecgjax.evaluation.outcomes import Outcomes
from ecgjax.evaluation.overlap import Overlap
from ecgjax.evaluation.subgroups import FEWEST_IN_A_GROUP
from ecgjax.evaluation.targets import unit_of
from ecgjax.formatting import number
from ecgjax.io.files import plain
from ecgjax.notebook import draw_curves
from ecgjax.report.abstract import abstract_sentence, adaptation_sentence, baseline_name
from ecgjax.report.error_strips import WIDTH, ErrorStrip
from ecgjax.report.page import BLUE, GREY, render
from ecgjax.report.svg import svg

_MOST_DRAWN_CLASSES, _MOST_DRAWN_QUANTITIES, _MOST_POINTS = 30, 6, 1500


def training_report(
    name: str,
    metrics: dict[str, Any],
    history: list[dict[str, float]],
    outcomes: Outcomes | None,
    tables: dict[str, pd.DataFrame],
    strips: list[ErrorStrip],
) -> tuple[str, dict[str, Markup]]:
    """The page, and each of its figures by the name of its file. `outcomes` are those of the first target."""
    test, classes = metrics["test"], metrics["classes"]
    figures = {"curves": _curves(history, metrics["best_epoch"])} if history else {}
    # Of two classes, the curves of one say all.
    shown = [metrics["positive"]] if "positive" in metrics else classes
    if outcomes and outcomes.target.regression:
        figures |= {"scatter": _scatter(outcomes), "bland-altman": _bland_altman(outcomes, test)}
    elif test["examples"] and len(classes) <= _MOST_DRAWN_CLASSES:
        figures |= {"confusion": _confusion(np.array(test["confusion"]), classes), "roc": _roc(test, shown)}
        figures["calibration"] = _calibration(test, shown)
    page = render(
        "training.html",
        name=name,
        metrics=metrics,
        abstract=abstract_sentence(metrics),
        adaptation=adaptation_sentence(metrics),
        warnings=Overlap.of_result(metrics).warnings,
        test=test,
        unit=unit_of(metrics),
        weakest=None if "positive" in metrics else weakest_class(test),
        figures=figures,
        shown=shown,
        baseline_name=baseline_name,
        cohort=tables["cohort"],
        subgroups=plain(tables["subgroups"].to_dict("records")) if "subgroups" in tables else [],
        fewest=FEWEST_IN_A_GROUP,
        error_count=len(tables.get("errors", ())),
        strips=strips,
        width=WIDTH,
    )
    return page, figures


@svg
def _curves(history: list[dict[str, float]], best_epoch: int) -> Figure:
    return draw_curves(Figure((9, 2.9)), history, best_epoch)


@svg
def _confusion(confusion: np.ndarray, classes: list[str]) -> Figure:
    if confusion.ndim == 2:
        side = 2.6 + 0.3 * len(classes)
        figure, panels = Figure((side + 0.9, side)), [("", confusion, classes)]
    else:
        figure = Figure((9, 2.0 * -(-len(classes) // 5)))
        panels = [(name, counts, ["no", "yes"]) for name, counts in zip(classes, confusion, strict=True)]
    for position, (title, counts, names) in enumerate(panels, 1):
        axes = figure.add_subplot(-(-len(panels) // 5), min(5, len(panels)), position)
        fractions = ratio(counts, counts.sum(1, keepdims=True))
        image = axes.imshow(fractions, cmap="Blues", vmin=0, vmax=1, interpolation="none")
        for row, column in np.argwhere(counts):
            colour = "white" if fractions[row, column] > 0.6 else "black"
            axes.text(column, row, counts[row, column], ha="center", va="center", color=colour, size=8)
        axes.set_xticks(range(len(names)), names, rotation=45 * (max(map(len, names)) > 5))
        axes.set_yticks(range(len(names)), names)
        axes.set(xlabel="predicted", ylabel="true", title=title)
    if confusion.ndim == 2:
        figure.colorbar(image, label="fraction of the true class", shrink=0.7)
    return figure


@svg
def _roc(test: dict[str, Any], classes: list[str]) -> Figure:
    figure = Figure((6, 3.8))
    axes = figure.subplots()
    curves = {name: curve for name, curve in test["roc"].items() if curve and name in classes}
    lines = [axes.plot(curve["fpr"], curve["tpr"])[0] for curve in curves.values()]
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", linewidth=0.8)
    axes.set(xlabel="false positive rate", ylabel="sensitivity", aspect=1)
    labels = [f"AUC {number(test['per_class'][name]['auc'])}: {name}" for name in curves]
    figure.legend(lines, labels, loc="outside right upper")
    return figure


@svg
def _calibration(test: dict[str, Any], classes: list[str]) -> Figure:
    figure = Figure((6.3, 3.8))
    axes = figure.subplots()
    curves = {name: curve for name, curve in test["calibration"].items() if curve and name in classes}
    lines = [axes.plot(curve["predicted"], curve["observed"], marker=".")[0] for curve in curves.values()]
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", linewidth=0.8)
    axes.set(xlabel="mean predicted probability", ylabel="observed fraction", aspect=1)
    labels = [f"slope {number(test['per_class'][name]['calibration_slope'], '.2f')}: {name}" for name in curves]
    figure.legend(lines, labels, loc="outside right upper")
    return figure


def _panels(figure: Figure, outcomes: Outcomes) -> Iterator[tuple[Axes, str, np.ndarray, np.ndarray]]:
    """Yield each quantity's axes and name, with the true and estimated values of an even sample of the examples."""
    names = outcomes.target.classes[:_MOST_DRAWN_QUANTITIES]
    rows, columns = -(-len(names) // 3), min(len(names), 3)
    figure.set_size_inches(min(9, 4.5 * columns), (3.6 if columns < 3 else 3) * rows)
    for column, name in enumerate(names):
        known = np.flatnonzero(np.isfinite(outcomes.labels[:, column]))
        known = known[:: -(-len(known) // _MOST_POINTS) or 1]
        axes = figure.add_subplot(rows, columns, column + 1)
        yield axes, name, outcomes.labels[known, column], outcomes.outputs[known, column]


def _dot(count: int) -> dict[str, Any]:
    many = count > 300
    return {"color": BLUE, "alpha": 0.4 if many else 0.8, "markersize": 4 if many else 7, "markeredgewidth": 0}


@svg
def _scatter(outcomes: Outcomes) -> Figure:
    figure = Figure()
    for axes, name, true, estimated in _panels(figure, outcomes):
        axes.plot(true, estimated, ".", **_dot(len(true)))
        ends = [min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())]
        axes.plot(ends, ends, color=GREY, linestyle=":", linewidth=0.8)
        axes.set(xlabel=f"true {name}", ylabel=f"estimated {name}", aspect=1)
    return figure


@svg
def _bland_altman(outcomes: Outcomes, test: dict[str, Any]) -> Figure:
    figure = Figure()
    for axes, name, true, estimated in _panels(figure, outcomes):
        axes.plot((true + estimated) / 2, estimated - true, ".", **_dot(len(true)))
        for key, style in (("bias", "-"), ("agreement_low", "--"), ("agreement_high", "--")):
            if (level := test["per_quantity"][name][key]) is not None:
                axes.axhline(level, color=GREY, linestyle=style, linewidth=0.8)
                axes.annotate(f"{level:.3g}", (1, level), xycoords=axes.get_yaxis_transform(), va="center")
        axes.set(xlabel=f"mean of true and estimated {name}", ylabel=f"estimated less true {name}")
    return figure
