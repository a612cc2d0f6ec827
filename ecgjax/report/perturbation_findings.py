"""What the network uses for each class, in sentences."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ecgjax.analysis.statistics import ALPHA
from ecgjax.analysis.study import Study
from ecgjax.editing.excerpt import BEAT_PROPERTIES
from ecgjax.evaluation.intervals import FEWEST_PATIENTS
from ecgjax.formatting import number, p_is
from ecgjax.io.leads import REGIONS
from ecgjax.report.words import joined, power, property_name, with_article, with_interval, words_for_class


@dataclass(frozen=True)
class ClassFinding:
    """One plain sentence, and the figures behind it. `tested` is false where the sentence says why it was not."""

    name: str
    sentence: str
    evidence: str
    tested: bool


def class_findings(study: Study) -> list[ClassFinding]:
    """Write a finding for each class that has examples, if any part was replaced."""
    if study.scores is None or study.perturbations.effects.empty:
        return []
    return [_of_class(row, study) for row in study.scores.recognition.to_dict("records")]


def clear_conductances(conductances: pd.DataFrame) -> pd.DataFrame:
    """Select the rows whose filters mediate more than an even share, by their interval and by the corrected test."""
    return conductances[(conductances["share_low"] > conductances["even"]) & (conductances["p"] <= ALPHA)]


def conductance_sentence(rows: pd.DataFrame) -> str:
    """Describe the layer in which a few filters mediate most of one class's effect of one property."""
    rows = clear_conductances(rows)
    if rows.empty:
        return "In no layer are a few filters shown to mediate more than their even share."
    best = rows.loc[(rows["share_low"].clip(upper=1) - rows["even"]).idxmax()]
    numbers = best["filters"].split()
    filters = f"filter {numbers[0]} mediates" if len(numbers) == 1 else f"filters {joined(numbers)} mediate"
    share = with_interval(best["share"], best["share_low"], best["share_high"], ".0%")
    return f"In layer {best['layer']}, {filters} {share} of the effect, where an even share is {best['even']:.0%}."


def _of_class(row: dict[str, Any], study: Study) -> ClassFinding:
    name, words = row["class"], words_for_class(row["class"], study)
    effects = study.perturbations.effects[study.perturbations.effects["class"] == name].sort_values(
        "effect", ascending=False
    )
    if effects["p"].isna().all():
        unit = "patients" if study.examples.names_patients else "recordings"
        sentence = f"Too few {unit} have {words} for a test."
        needed = f"A test needs {FEWEST_PATIENTS} {unit}, and examples of another class to take waves from."
        return ClassFinding(name, sentence, needed, tested=False)
    if not row["recognised"]:
        untrained = number(100 * row["untrained_max"], ".0f")
        evidence = (
            f"In a sample of {row['examples']} of its examples the sensitivity is {row['sensitivity']:.0%}, with "
            f"{row['false_alarms']:.0%} false alarms. "
            f"Without training, sensitivity exceeds false alarms by up to {untrained} points."
        )
        return ClassFinding(name, f"The network does not recognise {words}.", evidence, tested=False)

    used = effects[effects["used"]]
    slight = effects.loc[effects["effect_high"] < study.least_effect, "property"].tolist()
    hardly = [property_name(each) for each in BEAT_PROPERTIES if each in slight]
    if used.empty:
        sentence = f"No one property is shown to decide on {words}."
        top = effects.iloc[0]
        evidence = f"The largest change, for {_fall(top)}, is too small or too unsure ({p_is(top['p'])})."
        return ClassFinding(name, sentence, f"{evidence} {power('grafts')}", tested=True)

    waves = [with_article(each) for each in used["property"] if each in BEAT_PROPERTIES]
    clauses = [f"by {joined(waves)}"] if waves else []
    if leads := _leads(used["property"].tolist()):
        clauses.append(f"from {leads}")
    if hardly:
        clauses.append(f"and hardly by the {joined(hardly, 'or')}")
    falls = joined([_fall(each) for _, each in used.iterrows()])
    sentence = f"The network recognises {words} {', '.join(clauses)}."
    change = "the class's probability falls"
    if study.quantity:
        change = f"the estimate of {study.quantity.name} {'rises' if name == study.examples.classes[0] else 'falls'}"
    evidence = f"Beyond a control edit, {change} for {falls}."
    if row["untrained_max"] >= row["youden"]:
        evidence += " An untrained network tells this class apart as well, so training need not be the cause."
    return ClassFinding(name, sentence, evidence, tested=True)


def _leads(properties: list[str]) -> str:
    """Name the regions among these properties, or else the single leads."""
    if regions := [each.removesuffix(" leads") for each in properties if each in REGIONS]:
        return f"the {joined(regions)} leads"
    names = [each.removeprefix("lead ") for each in properties if each not in BEAT_PROPERTIES]
    return f"{'leads' if len(names) > 1 else 'lead'} {joined(names)}" if names else ""


def _fall(row: pd.Series) -> str:
    return f"{with_article(row['property'])} by {with_interval(row['effect'], row['effect_low'], row['effect_high'])}"
