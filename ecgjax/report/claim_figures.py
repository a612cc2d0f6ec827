"""The figures of claims: an answer's rows with their intervals, and a grid of all claims of one kind."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from ecgjax.formatting import number
from ecgjax.report.answers import Answer
from ecgjax.report.figure_parts import grid_of, heat_map
from ecgjax.report.page import BLUE, GREY
from ecgjax.report.svg import ONE_COLUMN, at_width, svg

_FONT, _LONGEST_LINE, _MOST_SUBJECTS = 7, 34, 40


def answer_figures(answers: Sequence[Answer], runs: int) -> dict[str, Markup]:
    """Draw each answer that has rows, by the name of its file."""
    return {f"answer-{one.question}": at_width(_forest(one, runs), ONE_COLUMN) for one in answers if len(one.rows)}


def grid_figure(rows: pd.DataFrame, across: str, effect_name: str) -> Markup:
    """Draw claims as a grid of their subjects against their places, which the axis calls `across`."""
    return at_width(_grid(rows, across, effect_name), ONE_COLUMN)


def _wrapped(labels: Iterable[str]) -> tuple[list[str], float]:
    """Break long labels into two lines, and give the inches that a row then needs."""
    wrapped = [textwrap.fill(label, _LONGEST_LINE, max_lines=2, placeholder="…") for label in labels]
    return wrapped, 0.23 if any("\n" in label for label in wrapped) else 0.15


@svg
def _forest(answer: Answer, runs: int) -> Figure:
    rows, places = answer.rows, np.arange(len(answer.rows))
    labels, row_height = _wrapped(rows["label"])
    figure = Figure((3.5, 0.6 + row_height * len(rows)))
    axes, colours = figure.subplots(), np.where(rows["supported"], BLUE, GREY).tolist()
    axes.axvline(0, color="#bbbbbb", lw=0.8)
    axes.hlines(places, rows["effect_low"], rows["effect_high"], colors=colours, lw=1.1)
    axes.scatter(rows["effect"], places, 14, np.where(rows["supported"], BLUE, "#ffffff"), edgecolors=colours, zorder=3)
    axes.set_yticks(places, labels)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.locator_params("x", nbins=3)
    values = [number(row.effect, ".2f") + f" ({row.runs_holding}/{row.runs})" * (runs > 1) for row in rows.itertuples()]
    right = axes.secondary_yaxis("right")
    right.set_yticks(places, values)
    right.spines["right"].set_visible(False)
    for one in (axes, right):
        one.tick_params(labelsize=_FONT)
        one.tick_params("y", length=0)
    figure.supxlabel(textwrap.fill(answer.axis, 60), size=_FONT)
    return figure


@svg
def _grid(rows: pd.DataFrame, across: str, effect_name: str) -> Figure:
    strength = rows.groupby("subject", sort=False)[["runs_holding", "effect"]].max()
    shown = strength.sort_values(["runs_holding", "effect"], ascending=False, kind="stable").index[:_MOST_SUBJECTS]
    effects, holding = (grid_of(rows, "subject", "place", values).loc[shown] for values in ("effect", "runs_holding"))
    names, row_height = _wrapped(name.removeprefix("the ") for name in shown)
    figure, top = Figure((3.5, 1.1 + row_height * len(shown))), effects.abs().max(axis=None) or 1
    axes = figure.subplots()
    scale = ("RdBu_r", -top) if effects.min(axis=None) < 0 else ("Reds", 0)
    colours = heat_map(axes, effects.set_axis(names), "", *scale, top)
    for row, column in np.argwhere(holding.to_numpy() > 0):
        ink = "white" if abs(effects.iloc[row, column]) > 0.6 * top else "black"
        axes.text(column, row, f"{holding.iloc[row, column]:.0f}", color=ink, size=6, ha="center", va="center")
    axes.tick_params(labelsize=_FONT, length=0)
    axes.set_xlabel(across, size=_FONT)
    bar = figure.colorbar(colours, ax=axes, location="top", aspect=25)
    bar.ax.tick_params(labelsize=_FONT)
    figure.suptitle(textwrap.fill(effect_name, 60), size=_FONT)
    return figure
