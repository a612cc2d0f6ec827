"""The training report: curves, confusion matrix, ROC curves and the per-class table."""

from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ecgjax.evaluation.metrics import ratio, weakest_class
from ecgjax.evaluation.overlap import Overlap
from ecgjax.evaluation.targets import unit_of
from ecgjax.formatting import number
from ecgjax.report.page import GREY, render
from ecgjax.report.svg import svg

_MOST_DRAWN_CLASSES = 30


def training_figures(metrics: dict[str, Any], history: list[dict[str, float]]) -> dict[str, Markup]:
    """Each figure, by the name of its file."""
    test, classes, figures = metrics["test"], metrics["classes"], {"curves": _curves(history, metrics["best_epoch"])}
    if test["examples"] and len(classes) <= _MOST_DRAWN_CLASSES:
        figures |= {"confusion": _confusion(np.array(test["confusion"]), classes), "roc": _roc(test)}
    return figures


def training_page(name: str, metrics: dict[str, Any], figures: dict[str, Markup]) -> str:
    test = metrics["test"]
    return render(
        "training.html",
        name=name,
        metrics=metrics,
        warnings=Overlap.of_result(metrics).warnings,
        test=test,
        unit=unit_of(metrics),
        multilabel=np.ndim(test.get("confusion")) == 3,
        weakest=weakest_class(test),
        figures=figures,
    )


@svg
def _curves(history: list[dict[str, float]], best_epoch: int) -> Figure:
    figure = Figure((9, 2.9))
    epochs = [row["epoch"] for row in history]
    for axes, score in zip(figure.subplots(1, 2), ("loss", "accuracy"), strict=True):
        for part in ("train", "validation"):
            if f"{part}_{score}" in history[0]:
                values = [row[f"{part}_{score}"] for row in history]
                axes.plot(epochs, values, marker="." if len(epochs) < 50 else None, label=part)
        axes.axvline(best_epoch, color=GREY, linestyle=":", label="epoch kept")
        axes.set(xlabel="epoch", ylabel=score)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend()
    return figure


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
        shares = ratio(counts, counts.sum(1, keepdims=True))
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, interpolation="none")
        for row, column in np.argwhere(counts):
            colour = "white" if shares[row, column] > 0.6 else "black"
            axes.text(column, row, counts[row, column], ha="center", va="center", color=colour, size=8)
        axes.set_xticks(range(len(names)), names, rotation=45 * (max(map(len, names)) > 5))
        axes.set_yticks(range(len(names)), names)
        axes.set(xlabel="predicted", ylabel="true", title=title)
    if confusion.ndim == 2:
        figure.colorbar(image, label="share of the true class", shrink=0.7)
    return figure


@svg
def _roc(test: dict[str, Any]) -> Figure:
    figure = Figure((6, 3.8))
    axes = figure.subplots()
    curves = {name: curve for name, curve in test["roc"].items() if curve}
    lines = [axes.plot(curve["fpr"], curve["tpr"])[0] for curve in curves.values()]
    axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", linewidth=0.8)
    axes.set(xlabel="false positive rate", ylabel="sensitivity", aspect=1)
    labels = [f"AUC {number(test['per_class'][name]['auc'])}: {name}" for name in curves]
    figure.legend(lines, labels, loc="outside right upper")
    return figure
