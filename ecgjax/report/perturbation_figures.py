"""The figures of what a network uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from ecgjax.analysis.attribution import ALL
from ecgjax.analysis.perturbations.effects import EditedExample, least_effect
from ecgjax.analysis.perturbations.experiment import Doses
from ecgjax.analysis.perturbations.mean_beats import MeanBeat
from ecgjax.analysis.perturbations.properties import lead_sets
from ecgjax.analysis.quantity import Quantity
from ecgjax.analysis.study import Study
from ecgjax.data.dataset import InputSpec
from ecgjax.editing.excerpt import BEAT_PROPERTIES, TIMING, WAVES
from ecgjax.report.figure_parts import SHADES, grid_of, heat_map, time_axis
from ecgjax.report.page import BLUE, COLOURS, GREY, ORANGE, RED
from ecgjax.report.svg import svg
from ecgjax.report.words import effect_name, property_name, words_for_class

_MOST_CLASSES, _MOST_EXAMPLES, _MOST_CURVES, _SHOWN_SECONDS = 12, 6, 4, 2.5
_NARROWEST_TIMING = 0.15
# For a property that is neither shown to be used, nor shown to matter little.
_UNSURE: dict[str, Any] = {"facecolor": "white", "edgecolor": "#cccccc", "hatch": "///"}
_ORANGES = colors.ListedColormap(colormaps["Oranges"](np.linspace(0.12, 0.8, SHADES)))


def perturbation_figures(study: Study) -> dict[str, Markup]:
    """Draw the figures that the study has results for, by the names of their files."""
    result, perturbations, classes = {}, study.perturbations, _shown_classes(study)
    if drawn := [name for name in classes if name in perturbations.mean_beats]:
        result["uses"] = _mean_beats(study, drawn)
    if classes:
        result["effects"] = _effects(perturbations.effects, classes, study.quantity)
        result["grafts"] = _grafts(study, classes[:_MOST_EXAMPLES])
    if perturbations.doses:
        result["doses"] = _doses(perturbations.doses, study)
    if study.wave_attributions is not None:
        result["attribution-waves"] = _wave_attributions(study.wave_attributions)
    return result


def _shades(quantity: Quantity | None) -> ScalarMappable:
    """Make the colour scale for the effect of a property that is used."""
    return ScalarMappable(colors.Normalize(0, quantity.gap if quantity else 1), _ORANGES)


def _shown_classes(study: Study) -> list[str]:
    """Choose the classes that were tested and are recognised, or else any."""
    effects, recognised = study.perturbations.effects, study.scores.recognised if study.scores else set()
    tested = effects[effects["p"].notna() & effects["class"].isin(recognised)]
    return list((effects if tested.empty else tested)["class"].unique()[:_MOST_CLASSES])


def _panels(count: int, across: int, height: float, extra: float = 0.5) -> tuple[Figure, list[Axes]]:
    rows = -(-count // across)
    figure = Figure((9, extra + height * rows))
    return figure, [figure.add_subplot(rows, across, number) for number in range(1, count + 1)]


def _telling_lead(effects: pd.DataFrame, spec: InputSpec) -> int:
    """Find the lead whose replacement costs a class most."""
    falls = effects.set_index("property")["effect"]
    return int(np.argmax([falls.get(f"lead {name}", 0) for name in spec.leads]))


@svg
def _mean_beats(study: Study, classes: Sequence[str]) -> Figure:
    spec, across = study.examples.spec, min(len(classes), 3 if len(classes) in (5, 6, 9) else 4)
    figure, panels = _panels(len(classes), across, 1.8, 0.9)
    for axes, name in zip(panels, classes, strict=True):
        effects = study.perturbations.effects[study.perturbations.effects["class"] == name]
        lead = _telling_lead(effects, spec)
        _draw_mean_beat(axes, study.perturbations.mean_beats[name], lead, effects.set_index("property"), study.quantity)
        title = (words_for_class(name, study)) + f", {spec.leads[lead]}" * (len(spec.leads) > 1)
        axes.set(title=title)
    for axes in panels[-across:]:
        axes.set(xlabel="time (s)")
    label = f"used: the {effect_name(study.quantity)} when that part comes from another class"
    figure.colorbar(_shades(study.quantity), ax=panels, location="bottom", shrink=0.5, aspect=45, label=label)
    return figure


def _draw_mean_beat(
    axes: Axes, beat: MeanBeat, lead: int, effects: pd.DataFrame, quantity: Quantity | None = None
) -> None:
    """Timing has the stretch before the P wave, or after the T wave if the beat is drawn from its peak on."""
    left, right = beat.time[[0, -1]]
    if left < 0:
        fiducials = beat.fiducials.clip(left + _NARROWEST_TIMING)
        spans = {TIMING: (left, fiducials[0])}
    else:
        fiducials = beat.fiducials.clip(left, right - _NARROWEST_TIMING)
        spans = {TIMING: (fiducials[-1], right)}
    spans |= {wave: (fiducials[first], fiducials[last]) for wave, (first, last) in WAVES.items()}
    for name, (start, stop) in spans.items():
        if name not in effects.index:
            continue
        used, effect = effects.loc[name, ["used", "effect"]]
        unsure = not used and not effects.loc[name, "effect_high"] < least_effect(quantity)
        shade: dict[str, Any] = {
            "facecolor": _shades(quantity).to_rgba(effect) if used else "#e8e8e8",
            "edgecolor": "white",
        }
        axes.axvspan(start, stop, **(_UNSURE if unsure else shade))
        text = f"{name}\n{effect:.2f}" if used else f"{name}\n?" if unsure else name
        place = (start + stop) / 2, 0.98
        style: dict[str, Any] = {"color": "black", "weight": "bold"} if used else {"color": GREY}
        axes.annotate(text, place, xycoords=axes.get_xaxis_transform(), ha="center", va="top", size=7.5, **style)
    if np.isfinite(beat.interval):
        axes.annotate(f"RR {beat.interval:.2f} s", (0.01, 0.02), xycoords="axes fraction", size=7.5)
    x = beat.x[:, lead]
    low, size = np.nanmin(x), np.nanmax(x) - np.nanmin(x) or 1
    axes.plot(beat.time, x, color="black")
    axes.set(xlim=beat.time[[0, -1]], ylim=(low - 0.2 * size, low + 1.4 * size), yticks=[])
    axes.spines["left"].set_visible(False)


@svg
def _effects(table: pd.DataFrame, classes: Sequence[str], quantity: Quantity | None) -> Figure:
    least = least_effect(quantity)
    properties = table["property"].nunique()
    figure, panels = _panels(
        len(classes), min(len(classes), 6 if len(classes) in (5, 6) else 4), 0.6 + 0.17 * properties
    )
    for axes, name in zip(panels, classes, strict=True):
        rows, places = table[table["class"] == name], np.arange(properties)
        unsure = ~rows["used"] & ~(rows["effect_high"] < least)
        colours = np.where(rows["used"], RED, np.where(unsure, "#000000", GREY)).tolist()
        axes.axvspan(-least, least, color="#f0f0f0")
        axes.hlines(places, rows["effect_low"], rows["effect_high"], colors=colours)
        axes.scatter(rows["effect"], places, 16, np.where(unsure, "#ffffff", colours), edgecolors=colours, zorder=3)
        axes.scatter(rows["sham"], places, 30, BLUE, marker="|")
        first = axes.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        axes.set_yticks(places, [property_name(each) * first for each in rows["property"]])
        axes.set(
            title=name,
            xlim=(min(-1.5 * least, table["effect"].min() - least / 2), max(10.3 * least, table["effect"].max())),
            ylim=(properties - 0.5, -0.5),
        )
    figure.supxlabel(f"{effect_name(quantity)}, beyond that after the control edit", size=9)
    return figure


def _draw_edit(axes: Axes, example: EditedExample, lead: int, spec: InputSpec, title: str) -> None:
    """Draw an example with its edit and its control. A long one is cut to the seconds where it first changes."""
    time, length = time_axis(spec)[0], round(_SHOWN_SECONDS * (spec.fs or 1))
    change = np.abs(example.after - example.before)[:, lead]
    start = int(np.clip((change >= change.max() / 2).argmax() - length // 3, 0, max(0, len(time) - length)))
    shown = slice(start, start + length)
    axes.plot(time[shown], example.before[shown, lead], color="#aaaaaa", lw=1.4)
    axes.plot(time[shown], example.sham[shown, lead], color=ORANGE, lw=0.8, linestyle="--")
    axes.plot(time[shown], example.after[shown, lead], color=BLUE, lw=0.8)
    before, sham, after = example.probabilities
    axes.set_title(f"{title}: {before:.2f} → {after:.2f}\ncontrol {sham:.2f}", size=8, pad=2)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


@svg
def _grafts(study: Study, classes: Sequence[str]) -> Figure:
    """Draw an example of each replacement: the timing, each wave, and the lead that costs most."""
    spec, effects = study.examples.spec, study.perturbations.effects
    properties = [name for name in BEAT_PROPERTIES if name in set(effects["property"])]
    across = len(properties) + bool(lead_sets(spec.leads))
    figure, panels = _panels(len(classes) * across, across, 1.35, 0.3)
    for row, name in enumerate(classes):
        lead = _telling_lead(effects[effects["class"] == name], spec)
        own = panels[row * across : (row + 1) * across]
        for axes, changed in zip(own, [*properties, f"lead {spec.leads[lead]}"], strict=False):
            _draw_edit(axes, study.perturbations.examples[name, changed], lead, spec, changed)
        own[0].set_ylabel(name + f", {spec.leads[lead]}" * (len(spec.leads) > 1))
    figure.supxlabel("time (s)", size=9)
    return figure


@svg
def _doses(doses: Doses, study: Study) -> Figure:
    """Draw the dose-response curves of the edited class, and of the other classes that move most."""
    curves, spec = doses.curves, study.examples.spec
    own = study.quantity.name if study.quantity else doses.host
    moves = curves.groupby("class")["probability"].agg(np.ptp).drop(own).nlargest(_MOST_CURVES - 1)
    ends = (
        curves[["probability", "probability_low", "probability_high"]].stack().agg(["min", "max"])
        if study.quantity
        else (0, 1)
    )
    limits = np.array(ends) + np.array([-0.03, 0.03]) * (np.ptp(ends) or 1)
    lead = _telling_lead(study.perturbations.effects[study.perturbations.effects["class"] == doses.host], spec)
    figure = Figure((9, 3.9))
    columns = figure.subplots(2, len(doses.units), squeeze=False, height_ratios=(2, 1)).T
    for (axes, below), (measure, unit) in zip(columns, doses.units.items(), strict=True):
        for name, colour in zip([own, *moves.index], COLOURS, strict=False):
            rows = curves[(curves["measure"] == measure) & (curves["class"] == name)]
            axes.fill_between(
                rows["dose"], rows["probability_low"], rows["probability_high"], color=colour, alpha=0.2, lw=0
            )
            axes.plot(rows["dose"], rows["probability"], ".-", color=colour)
            axes.plot(rows["dose"], rows["sham"], ":", color=colour)
        axes.set(title="prematurity" if measure == "earliness" else measure, xlabel=unit, ylim=limits)
        dose, example = doses.examples[measure]
        _draw_edit(below, example, lead, spec, f"at {dose:g}")
        below.set_xlabel("time (s)")
    columns[0, 0].set_ylabel(f"estimated {own}" if study.quantity else "probability")
    figure.legend(columns[0, 0].lines[::2], [own, *moves.index], loc="outside upper center", ncols=_MOST_CURVES)
    return figure


@svg
def _wave_attributions(table: pd.DataFrame) -> Figure:
    """Draw classes against waves. With several leads, draw leads against waves in a panel for each class."""
    table = table.drop_duplicates(["class", "wave", "lead"]).replace({"wave": {"between waves": "between"}})
    table = table.assign(more=100 * (table["share"] - table["untrained"]), share=100 * table["share"])
    if table["lead"].nunique() == 1:
        figure = Figure((9, 1.3 + 0.2 * table["class"].nunique()))
        left, right = figure.subplots(1, 2, sharey=True)
        share = heat_map(left, grid_of(table, "class", "wave", "share"), "trained", "viridis", 0, table["share"].max())
        more = heat_map(right, grid_of(table, "class", "wave", "more"), "less the untrained", "RdBu_r", -30, 30)
        figure.colorbar(share, ax=left, label="fraction of the attribution (%)")
        figure.colorbar(more, ax=right, label="difference (points)")
        return figure
    table = table[(table["lead"] != ALL) & (table["class"] != ALL)]
    classes = table["class"].unique()[:_MOST_CLASSES]
    figure, panels = _panels(len(classes), min(len(classes), 6) or 1, 1.1 + 0.17 * table["lead"].nunique())
    for axes, name in zip(panels, classes, strict=True):
        grid = grid_of(table[table["class"] == name], "lead", "wave", "share")
        image = heat_map(axes, grid, name, "viridis", 0, table["share"].max())
        if axes is panels[-1]:
            figure.colorbar(image, ax=panels, label="fraction of the attribution (%)")
    return figure
