"""The figures of the analysis of filters and layers."""

import textwrap

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgjax.analysis.concepts.question import Concepts
from ecgjax.analysis.study import Dependence, Resemblance, Study
from ecgjax.data.dataset import InputSpec
from ecgjax.report.concept_findings import concept_words
from ecgjax.report.figure_parts import colour_map, draw_cells, grid_of, heat_map, time_axis
from ecgjax.report.page import BLUE, GREY, ORANGE, RED
from ecgjax.report.perturbation_figures import perturbation_figures
from ecgjax.report.svg import TWO_COLUMNS, at_width, svg
from ecgjax.report.words import feature_name

_MOST_CLASSES, _MOST_POINTS, _MOST_CONCEPTS = 16, 1500, 40


def figures(study: Study) -> dict[str, Markup]:
    """Draw every figure that the study has results for, by the name of its file."""
    result = perturbation_figures(study) | ({"cka": _cka(study.probes.cka)} if study.probes else {})
    if study.concepts and study.concepts.sought:
        result["concepts"] = _concepts(study.concepts, concept_words(study))
    if found := study.resemblance:
        result |= {"depth": _depth(found.learned.table), "search": _search(found.search.table)}
        result |= {"matches": _matches(found, study.examples.spec)} if len(found.best) else {}
        for number, rows in found.filters[~found.filters["searched"]].groupby("layer"):
            result[f"heatmap-layer-{number}"] = _filter_heatmap(rows)
    if study.scores:
        result["following"] = _score_correlation(study.scores.score_correlation)
    if study.probes and len(study.probes.scores):
        result["probes"] = _probes(study.probes.scores)
    if study.dependence:
        result["ablation"] = _ablation(study.dependence)
    if study.attributions:
        result["attribution"] = _attribution(study)
    return {name: at_width(figure, TWO_COLUMNS) for name, figure in result.items()}


def _in_words(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.assign(**{column: table[column].map(feature_name)})


@svg
def _concepts(found: Concepts, words: dict[str, str]) -> Figure:
    """Draw the concepts that gain most by training, in the order of the first layer that encodes each."""
    gains, held = (grid_of(found.table, "concept", "layer", values) for values in ("gain", "held"))
    shown = (gains + held).max(axis=1).nlargest(_MOST_CONCEPTS).index
    depth = np.where(held.loc[shown].any(axis=1), held.loc[shown].to_numpy().argmax(1), held.shape[1])
    shown, used = shown[np.argsort(depth, kind="stable")], found.removals[found.removals["used"].astype(bool)]
    figure = Figure((7.5, 1.3 + 0.17 * len(shown)))
    axes, names = (
        figure.subplots(),
        [textwrap.shorten(words[name].removeprefix("the "), 60, placeholder="…") for name in shown],
    )
    image = heat_map(axes, gains.loc[shown].set_axis(names), "", "RdBu_r", -0.6, 0.6)
    axes.plot(
        *np.nonzero(held.loc[shown].to_numpy())[::-1], "o", color="k", mec="w", ms=5, label="encoded by one filter"
    )
    used = used[used["concept"].isin(shown)]
    rows = shown.get_indexer(pd.Index(used["concept"]))
    axes.plot(used["layer"] - 1, rows, "s", mfc="none", mec="k", ms=10, label="the decision rests on it")
    axes.set(xlabel="layer")
    figure.colorbar(image, ax=axes, label="gain over untrained networks", shrink=min(1, 20 / len(shown)))
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@svg
def _filter_heatmap(rows: pd.DataFrame) -> Figure:
    rows = _in_words(rows, "feature")
    figure = Figure((7, 3.4))
    axes = figure.subplots()
    grid = grid_of(rows.assign(rho=rows["rho"].mask(rows["silent"])), "feature", "filter", "rho")
    title = f"layer {rows['layer'].iloc[0]}, {rows['name'].iloc[0]} (grey: silent)"
    figure.colorbar(heat_map(axes, grid, title, "RdBu_r", -1, 1), ax=axes, label="rho")
    axes.set(xlabel="filter")
    return figure


@svg
def _depth(learned: pd.DataFrame) -> Figure:
    figure = Figure((9, 5.4))
    panels = figure.subplots(3, 5, sharex=True, sharey=True)
    for axes, (feature, rows) in zip(panels.flat, learned.groupby("feature", sort=False), strict=True):
        layer, rho, won = rows["layer"], rows["rho"].abs(), rows["learned"]
        axes.fill_between(
            layer,
            rows["untrained"],
            rows["untrained_max"],
            color=GREY,
            alpha=0.3,
            lw=0,
            label="untrained, median to best",
        )
        axes.plot(layer, rows["untrained"], "_-", color=GREY, lw=0.8)
        axes.plot(layer, rho, ".-", color=BLUE, label="trained")
        axes.vlines(layer, *(rows[end] * np.sign(rows["rho"]) for end in ("rho_low", "rho_high")), color=BLUE, lw=0.8)
        axes.plot(layer[won], rho[won], "D", color=RED, ms=4, label="beats the untrained networks")
        axes.set(title=feature_name(feature), ylim=(0, 1), xticks=layer[:: 1 + len(layer) // 6])
    figure.supxlabel("layer", size=9)
    figure.supylabel("best |rho|", size=9)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@svg
def _search(search: pd.DataFrame) -> Figure:
    search = _in_words(search, "feature").assign(
        best=search["rho"].abs(), gain=search["rho"].abs() - search["untrained"]
    )
    figure = Figure((9, 1.2 + 0.17 * search["feature"].nunique()))
    left, right = figure.subplots(1, 2, sharey=True)
    best = heat_map(left, grid_of(search, "feature", "layer", "best"), "trained", "viridis", 0, 1)
    gain = grid_of(search, "feature", "layer", "gain")
    more = heat_map(right, gain, "less the untrained median (dot: beats them all)", "RdBu_r", -0.5, 0.5)
    right.plot(*np.nonzero(grid_of(search, "feature", "layer", "learned").to_numpy())[::-1], "k.", ms=4)
    for axes, image, label in ((left, best, "best |rho|"), (right, more, "difference in |rho|")):
        figure.colorbar(image, ax=axes, label=label, shrink=0.7)
        axes.set(xlabel="layer")
    return figure


@svg
def _score_correlation(table: pd.DataFrame) -> Figure:
    figure, places = Figure((9, 1.1 + 0.15 * len(table))), np.arange(len(table))
    axes, passed = figure.subplots(), table["follows"].to_numpy()
    axes.hlines(
        places, table["untrained"], table["untrained_max"], GREY, alpha=0.4, lw=6, label="untrained, median to best"
    )
    axes.plot(table["rho"], places, "o", color=BLUE, ms=4, label="trained")
    axes.plot(table["rho"][passed], places[passed], "D", color=RED, ms=5, label="follows the feature")
    axes.set_yticks(places, table["feature"].map(feature_name))
    axes.set(
        xlim=(0, 1), ylim=(len(table), -1), xlabel="|rank correlation| of a score with the feature, within classes"
    )
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _unit(values: np.ndarray) -> np.ndarray:
    return (values - values.min()) / (np.ptp(values) or 1)


@svg
def _matches(found: Resemblance, spec: InputSpec) -> Figure:
    """Draw the best match in each of the six layers that match best."""
    ranked = found.best.loc[found.best["rho"].abs().sort_values(ascending=False).index]
    chosen = ranked.drop_duplicates("layer").head(6).sort_values("layer")
    time, label = time_axis(spec)
    figure = Figure((9, 0.6 + 2.1 * -(-len(chosen) // 3)))
    for position, match in enumerate(chosen.itertuples(), 1):
        overlay = found.overlays[match.Index]
        axes = figure.add_subplot(-(-len(chosen) // 3), min(3, len(chosen)), position)
        shown = overlay.centres < _MOST_POINTS
        at = np.interp(overlay.centres[shown], np.arange(len(time)), time)
        axes.plot(
            time[:_MOST_POINTS],
            _unit(overlay.signal[:_MOST_POINTS]) + 1.05,
            color="black",
            lw=0.7,
            label="signal",
        )
        if shown.any():
            axes.plot(at, _unit(overlay.map[shown]), color=BLUE, label="feature map")
            axes.plot(
                at,
                _unit(np.sign(match.rho) * overlay.series[shown]),
                color=ORANGE,
                lw=0.9,
                label="feature, turned over where rho < 0",
            )
        title = f"layer {match.layer}, filter {match.filter}: {feature_name(match.feature)}\n"
        title += f"rho {match.rho:.2f}, untrained {match.untrained:.2f}"
        axes.set(title=title, xlabel=label, yticks=[])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@svg
def _probes(probes: pd.DataFrame) -> Figure:
    probes = _in_words(probes, "target").assign(gain=probes["score"].clip(0) - probes["untrained"].clip(0))
    figure = Figure((9, 1.3 + 0.2 * probes["target"].nunique()))
    panels = [
        ("score", "trained", "viridis", 0, 1),
        ("untrained", "untrained", "viridis", 0, 1),
        ("gain", "difference", "RdBu_r", -0.5, 0.5),
    ]
    for axes, (column, title, colours, low, high) in zip(figure.subplots(1, 3, sharey=True), panels, strict=True):
        image = heat_map(axes, grid_of(probes, "target", "layer", column), title, colours, low, high)
        figure.colorbar(image, ax=axes, location="bottom", label="R², or AUC for the class", shrink=0.8)
        axes.set(xlabel="layer (0: the input)")
    return figure


@svg
def _cka(cka: pd.DataFrame) -> Figure:
    figure = Figure((9, 2 + 0.2 * cka["layer"].nunique()))
    cka = cka.drop_duplicates(["name", "against"])
    for axes, (column, title) in zip(
        figure.subplots(1, 2, sharey=True), (("cka", "trained"), ("untrained",) * 2), strict=True
    ):
        image = heat_map(axes, grid_of(cka, "name", "against", column), title, "viridis", 0, 1)
    figure.colorbar(image, ax=figure.axes, label="linear CKA", shrink=0.8)
    return figure


@svg
def _ablation(dependence: Dependence) -> Figure:
    figure, costs = Figure((9, 3.6)), dependence.importance
    left, right = figure.subplots(1, 2)
    key, label = (
        ("resemblance", "best |rho| with any feature") if costs["resemblance"].notna().any() else ("filter",) * 2
    )
    dots = left.scatter(costs[key], costs["cost"], 12, costs["layer"], cmap=colour_map("viridis"))
    left.set_yscale("symlog", linthresh=0.01)
    left.yaxis.set_major_formatter("{x:g}")
    left.set(xlabel=label, ylabel="change in loss without the filter")
    figure.colorbar(dots, label="layer", ticks=costs["layer"].unique()[:: 1 + costs["layer"].nunique() // 12])

    top = costs.nlargest(12, "cost")[["layer", "filter"]].merge(dependence.ablation)
    top = top.assign(unit="layer " + top["layer"].astype(str) + ", " + top["filter"].astype(str))
    grid = grid_of(top, "unit", "class", "sensitivity_change")
    figure.colorbar(
        heat_map(right, grid, "the costliest filters", "RdBu", -1, 1),
        ax=right,
        label="change in sensitivity",
    )
    right.set(xlabel="class")
    return figure


@svg
def _attribution(study: Study) -> Figure:
    found, spec = study.attributions, study.examples.spec
    assert found is not None
    classes, (time, label) = np.unique(found.targets)[:_MOST_CLASSES], time_axis(spec)
    figure = Figure((9, 0.5 + 1.15 * len(classes)))
    for target, panels in zip(classes, figure.subplots(len(classes), 3, sharex=True, squeeze=False), strict=True):
        x, values = (array[found.targets == target, :, : len(spec.leads)] for array in (found.x, found.values))
        lead = np.abs(values).sum((0, 1)).argmax()
        singles = [(f"example {i + 1}", x[i], values[i]) for i in range(min(2, len(x)))]
        for axes, (title, signal, weight) in zip(
            panels, [(f"mean of {len(x)}", x.mean(0), values.mean(0)), *singles], strict=False
        ):
            _draw_attribution(axes, time, signal[:, lead], weight[:, lead])
            axes.set_title(
                f"{study.examples.classes[target]}, {title}" + f", {spec.leads[lead]}" * (len(spec.leads) > 1),
                pad=2,
            )
        for axes in panels:
            axes.set_yticks([])
    figure.supxlabel(label, size=9)
    return figure


def _draw_attribution(axes: Axes, time: np.ndarray, signal: np.ndarray, weight: np.ndarray) -> None:
    """Draw the signal over a band of colour: red speaks for the class, blue against it."""
    size = 1 + len(weight) // 250
    band = np.convolve(np.add.reduceat(weight, np.arange(0, len(weight), size)), [0.25, 0.5, 0.25], "same")
    top, margin = np.abs(band).max() or 1, 0.08 * np.ptp(signal) or 1
    extent = (time[0], time[-1], signal.min() - margin, signal.max() + margin)
    # The scale is wider than the values, so that the signal shows against the darkest of them.
    draw_cells(axes, band[None], extent, "RdBu_r", -1.2 * top, 1.2 * top)
    axes.plot(time, signal, color="black", lw=0.7)
