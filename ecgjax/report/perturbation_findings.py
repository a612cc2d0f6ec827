"""What the network uses for each class, in sentences."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ecgjax.analysis.perturbations.grafts import BEAT_PROPERTIES, REGIONS
from ecgjax.analysis.statistics import ALPHA
from ecgjax.analysis.study import Study
from ecgjax.evaluation.intervals import FEWEST_PATIENTS
from ecgjax.formatting import number
from ecgjax.report.words import class_name, joined, power, property_name, with_article, with_interval


@dataclass(frozen=True)
class ClassFinding:
    """One plain sentence, and the figures behind it. `tested` is false where the sentence says why it was not."""

    name: str
    sentence: str
    evidence: str
    tested: bool


def class_findings(study: Study) -> list[ClassFinding]:
    """One for each class that has examples, if anything was grafted."""
    if study.scores is None or study.perturbations.effects.empty:
        return []
    return [_of_class(row, study) for row in study.scores.recognition.to_dict("records")]


def clear_conductances(conductances: pd.DataFrame) -> pd.DataFrame:
    """The rows whose filters carry more than an even share, by their interval and by the corrected test."""
    return conductances[(conductances["share_low"] > conductances["even"]) & (conductances["p"] <= ALPHA)]


def conductance_sentence(rows: pd.DataFrame) -> str:
    """From the layers of one class and property: the one in which the fewest filters carry the most."""
    rows = clear_conductances(rows)
    if rows.empty:
        return "In no layer are a few filters shown to carry more than their even share."
    best = rows.loc[(rows["share_low"].clip(upper=1) - rows["even"]).idxmax()]
    numbers = best["filters"].split()
    filters = f"filter {numbers[0]} carries" if len(numbers) == 1 else f"filters {joined(numbers)} carry"
    share = with_interval(best["share"], best["share_low"], best["share_high"], ".0%")
    return f"In layer {best['layer']}, {filters} {share} of it, where an even share is {best['even']:.0%}."


def _of_class(row: dict[str, Any], study: Study) -> ClassFinding:
    name, words = row["class"], row["class"] if study.quantity else class_name(row["class"], study.examples.targets[0])
    effects = study.perturbations.effects[study.perturbations.effects["class"] == name].sort_values(
        "effect", ascending=False
    )
    if effects["p"].isna().all():
        unit = "patients" if study.examples.names_patients else "recordings"
        sentence = f"Too few {unit} have {words} for a test."
        needed = f"A test needs {FEWEST_PATIENTS} {unit}, and examples of another class to graft from."
        return ClassFinding(name, sentence, needed, tested=False)
    if not row["recognised"]:
        untrained = number(100 * row["untrained_max"], ".0f")
        evidence = (
            f"Its sensitivity is {row['sensitivity']:.0%}, with {row['false_alarms']:.0%} false alarms. "
            f"Without training, sensitivity exceeds false alarms by up to {untrained} points."
        )
        return ClassFinding(name, f"It does not recognise {words}, so nothing is claimed.", evidence, tested=False)

    used = effects[effects["used"]]
    slight = effects.loc[effects["effect_high"] < study.least_effect, "property"].tolist()
    hardly = [property_name(each) for each in BEAT_PROPERTIES if each in slight]
    if used.empty:
        sentence = f"No one property is shown to decide on {words}."
        top = effects.iloc[0]
        evidence = f"The largest change, for {_fall(top)}, is too small or too unsure (p = {top['p']:.2f})."
        return ClassFinding(name, sentence, f"{evidence} {power('grafts')}", tested=True)

    waves = [with_article(each) for each in used["property"] if each in BEAT_PROPERTIES]
    clauses = [f"by {joined(waves)}"] if waves else []
    if leads := _leads(used["property"].tolist()):
        clauses.append(f"from {leads}")
    if hardly:
        clauses.append(f"and hardly by the {joined(hardly, 'or')}")
    falls = joined([_fall(each) for _, each in used.iterrows()])
    sentence = f"It knows {words} {', '.join(clauses)}."
    change = "its probability falls"
    if study.quantity:
        change = f"the estimate of {study.quantity.name} {'rises' if name == study.examples.classes[0] else 'falls'}"
    evidence = f"Against a sham, {change} for {falls}."
    if row["untrained_max"] >= row["youden"]:
        evidence += " An untrained network tells this class apart as well, so training need not be the cause."
    return ClassFinding(name, sentence, evidence, tested=True)


def _leads(properties: list[str]) -> str:
    """The regions among these properties, or else the single leads."""
    if regions := [each.removesuffix(" leads") for each in properties if each in REGIONS]:
        return f"the {joined(regions)} leads"
    names = [each.removeprefix("lead ") for each in properties if each not in BEAT_PROPERTIES]
    return f"{'leads' if len(names) > 1 else 'lead'} {joined(names)}" if names else ""


def _fall(row: pd.Series) -> str:
    return f"{with_article(row['property'])} by {with_interval(row['effect'], row['effect_low'], row['effect_high'])}"
