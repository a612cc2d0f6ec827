"""The data behind each filter's card, which the page draws when the filter is chosen."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.analysis.concepts.search import PARTS
from ecgjax.analysis.controls import Verdicts
from ecgjax.analysis.network import Layer
from ecgjax.analysis.statistics import ALPHA
from ecgjax.analysis.study import Study
from ecgjax.analysis.top_examples import Overlay
from ecgjax.editing.excerpt import BETWEEN
from ecgjax.formatting import number, p_is
from ecgjax.io.files import plain
from ecgjax.report.concept_findings import against_untrained, concept_words
from ecgjax.report.findings import has_no_skill
from ecgjax.report.perturbation_findings import clear_conductances
from ecgjax.report.words import feature_name, joined, some_of, with_article, with_interval
from ecgjax.targets import label_names

_SHOWN_INPUTS = 3
# Traces are cut shorter for a model with many filters, so that the page stays small.
_PAGE_SAMPLES, _MOST_SAMPLES = 500_000, 720


def cards(study: Study) -> dict[str, Any]:
    """Gather each filter's card, under the key `layer-filter`."""
    data, spec = study.examples, study.examples.spec
    span = int(np.clip(_PAGE_SAMPLES // sum(layer.filters for layer in study.layers), 100, _MOST_SAMPLES))
    names = [
        f"{label}, record {record}"
        for label, record in zip(label_names(data.labels, data.classes), data.example_records, strict=True)
    ]
    result = {f"{la.number}-{i + 1}": _card(la, i, spec.fs) for la in study.layers for i in range(la.filters)}
    leads = dict.fromkeys(result, 0)
    if found := study.resemblance:
        for match in found.best.itertuples():
            key, overlay = f"{match.layer}-{match.filter}", found.overlays[match.Index]
            leads[key] = spec.leads.index(match.lead)
            result[key]["match"] = _match(match, overlay, names[overlay.row], span)
            result[key]["match"]["text"] += f" {_was_learned(match, found.search, study)}"
    for layer, (rows, samples) in zip(study.layers, study.exciting, strict=True):
        for i in range(layer.filters):
            key = f"{layer.number}-{i + 1}"
            shown = zip(rows[:, i], data.inputs(rows[:, i])[..., leads[key]], samples[:, i], strict=True)
            result[key]["examples"] = [_example(names[row], signal, peak, span) for row, signal, peak in shown]
    if study.dependence:
        worst = study.dependence.ablation.sort_values("sensitivity_change").drop_duplicates(["layer", "filter"])
        for row in study.dependence.importance.merge(worst).to_dict("records"):
            result[f"{row['layer']}-{row['filter']}"]["cost"] = _cost(row, study)
    for row in [] if study.filter_waves is None else study.filter_waves.itertuples():
        result[f"{row.layer}-{row.filter}"]["wave"] = _wave(row)
    for key, carried in _carried(study.perturbations.conductances).items():
        result[key]["carries"] = (
            f"It is among the filters of its layer that mediate most of the effect of {joined(carried)}."
        )
    for key, (name, text) in _concepts(study).items():
        result[key] |= {"title": f"{result[key]['title']}: {name}", "concepts": text}
    if not study.asked("features"):
        result = {key: card | {"unasked": True} for key, card in result.items()}
    return plain({"cards": result, "fs": spec.fs, "before": spec.before})


def _concepts(study: Study) -> dict[str, tuple[str, str]]:
    """Name, by card, the concept that the filter encodes best, and write a sentence on all that it encodes."""
    if not study.concepts:
        return {}
    words, table, named = concept_words(study), study.concepts.table, {}
    for (layer, index), rows in table[table["held"].astype(bool)].groupby(["layer", "filter"]):
        rows = rows.sort_values("gain", ascending=False)
        parts = [
            f"{'rises' if row.sign > 0 else 'falls'} with {words[row.concept]} ({against_untrained(row)})"
            + f" in part {row.part} of {PARTS} of the window" * bool(row.part)
            for row in rows.itertuples()
        ]
        named[f"{layer}-{index}"] = words[rows["concept"].iloc[0]], f"In other patients, its mean {some_of(parts, 4)}."
    return named


def _cost(row: dict[str, Any], study: Study) -> str:
    change = with_interval(row["cost"], row["cost_low"], row["cost_high"], ".4f")
    text = f"Replacing it by its mean changes the loss by {change}"
    if has_no_skill(study) or not (row["p"] <= ALPHA and row["cost_low"] > 0):
        return f"{text}. Allowing for the number of filters, it is not shown to matter."
    lost = f" The sensitivity for {row['class']} falls most, by {-100 * row['sensitivity_change']:.0f} points."
    return f"{text}, so it matters (corrected {p_is(row['p'])})." + lost * (row["sensitivity_change"] < 0)


def _was_learned(match: Any, search: Verdicts, study: Study) -> str:
    """Say whether a filter's match was learned.

    One pair in twenty passes its own test by chance, so the layers together must pass too.
    """
    own = search.table.set_index(["layer", "feature"]).loc[match.layer, match.feature]
    if not (own["learned"] and own["filter"] == match.filter):
        return "This match is not shown to be learned."
    if search.p > ALPHA or has_no_skill(study):
        return "It beats the untrained networks, but that may be chance: the search as a whole shows no learning."
    return "It beats the untrained networks."


def _wave(row: Any) -> str:
    if np.isnan(row.excess):
        return "No wave excites it: its feature map is flat."
    where = row.wave if row.wave == BETWEEN else f"in {with_article(row.wave)}"
    excess = f"{with_interval(row.excess, row.excess_low, row.excess_high)} standard deviations above its mean"
    if not row.excites:
        return f"No wave is shown to excite it more than the others. Its feature map is highest {where}, at {excess}."
    return f"It is excited {where}, where its feature map lies {excess}."


def _carried(conductances: pd.DataFrame) -> dict[str, list[str]]:
    """List, by card, the effects of which the filter mediates more than an even share."""
    carried: dict[str, list[str]] = {}
    for row in clear_conductances(conductances).to_dict("records"):
        for number_of_filter in row["filters"].split():
            what = f"{with_article(row['property'])} for {row['class']}"
            carried.setdefault(f"{row['layer']}-{number_of_filter}", []).append(what)
    return carried


def _trace(values: np.ndarray, low: float | None = None, high: float | None = None) -> str:
    """Encode a line with one byte for each point."""
    low, high = values.min() if low is None else low, values.max() if high is None else high
    return base64.b64encode(np.uint8(np.round(255 * (values - low) / (high - low or 1))).tobytes()).decode()


def _around(peak: float, length: int, span: int) -> slice:
    start = int(np.clip(peak - span // 2, 0, max(0, length - span)))
    return slice(start, min(length, start + span))


def _card(layer: Layer, index: int, fs: float | None) -> dict[str, Any]:
    card: dict[str, Any] = {"title": f"Layer {layer.number} ({layer.name}), filter {index + 1}"}
    if layer.kernel is not None:
        kernel = layer.kernel[:, :, index]
        strongest = kernel.T[np.argsort(-np.square(kernel).sum(0))[:_SHOWN_INPUTS]]
        top = np.abs(strongest).max()
        gain = np.sqrt(np.square(np.abs(np.fft.rfft(kernel, max(128, len(kernel)), axis=0))).sum(1))
        card |= {
            "kernel": [_trace(taps, -top, top) for taps in strongest],
            "inputs": kernel.shape[1],
            "response": _trace(gain, 0),
            "nyquist": (fs or 1) / layer.tap_spacing / 2,
        }
    return card


def _match(match: Any, overlay: Overlay, name: str, span: int) -> dict[str, Any]:
    shown = _around(overlay.centres[overlay.map.argmax()], len(overlay.signal), span)
    inside = (overlay.centres >= shown.start) & (overlay.centres < shown.stop)
    inside[overlay.map.argmax()] = True
    window = f" over {match.width} samples" if match.width else ""
    return {
        "text": f"Best match: the {feature_name(match.feature)} of {match.lead}{window} at lag {match.lag}, "
        f"rho {match.rho:.2f} "
        f"({match.rho_low:.2f} to {match.rho_high:.2f}). In this layer the median untrained network's best is "
        f"{number(match.untrained, '.2f')}.",
        "name": name,
        "span": [shown.start, shown.stop - 1],
        "signal": _trace(overlay.signal[shown]),
        "centres": overlay.centres[inside][[0, -1]],
        "map": _trace(overlay.map[inside]),
        "series": _trace(np.sign(match.rho) * overlay.series[inside]),
    }


def _example(name: str, signal: np.ndarray, peak: float, span: int) -> dict[str, Any]:
    shown = _around(peak, len(signal), span)
    return {"name": name, "span": [shown.start, shown.stop - 1], "signal": _trace(signal[shown]), "peak": peak}
