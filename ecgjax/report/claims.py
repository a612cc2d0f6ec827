"""An analysis as claims: one row for each thing that was tested, in words that are the same for every seed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgjax.analysis.pooling import EFFECT, pooled
from ecgjax.analysis.statistics import ALPHA
from ecgjax.analysis.study import Study
from ecgjax.editing.excerpt import BEAT_PROPERTIES
from ecgjax.evaluation.intervals import proportion_interval
from ecgjax.report.concept_findings import concept_findings, concept_words
from ecgjax.report.findings import NO_SKILL, NO_TIME, has_no_skill
from ecgjax.report.words import effect_name, with_article, words_for_class

CLAIM_COLUMNS = ["question", "claim", "runs", "runs_holding", *EFFECT]
ALL_LAYERS = "all layers"
# The values that an effect of each kind can have. Those that change a probability are in a unit in regression.
_RANGES = {"reason": (0, 1), "resemblance": (-1, 1), "encoded class": (-2, 2), "encoded concept": (-2, 2)}
_OF_PROBABILITIES = "wave", "leads", "removal"


class Claim(NamedTuple):
    """One run's test. Claims of one `kind` share a figure, in which `subject` and `place` name the row and column.

    `place` is a layer's number or a class, and `place_words` names it in a sentence.
    """

    question: str
    kind: str
    claim: str
    subject: str
    place: str
    place_words: str
    holds: bool
    effect: float
    effect_low: float
    effect_high: float


@dataclass(frozen=True)
class Evidence:
    """What is kept of one run's analysis, so that it can be pooled with others without being repeated.

    `limits` say by question why it has no answer, and `effect_name` what replacing a wave is measured by.
    """

    questions: Sequence[str]
    about: str
    methods: str
    effect_name: str
    limits: dict[str, str]
    claims: Sequence[Claim]


@dataclass(frozen=True, eq=False)
class Pool:
    """The evidence of one run, or of several of one config."""

    runs: Sequence[Evidence]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each claim. It is `supported` if it holds in more than half of the runs."""
        table = pooled([pd.DataFrame(run.claims, columns=Claim._fields) for run in self.runs])
        in_units = self.runs[0].effect_name != effect_name(None)
        ranges = _RANGES if in_units else _RANGES | dict.fromkeys(_OF_PROBABILITIES, (-1, 1))
        for kind, (least, most) in ranges.items():  # with few seeds, Student's t can reach past what is possible
            rows = table["kind"] == kind
            table.loc[rows, EFFECT] = table.loc[rows, EFFECT].clip(least, most)
        return table.assign(supported=table["runs_holding"] > len(self.runs) / 2)

    def of_kind(self, *kinds: str) -> pd.DataFrame:
        return self.table[self.table["kind"].isin(kinds)]

    def limit(self, question: str) -> str | None:
        """Say why the question has no answer, if it has none in any run."""
        limits = [run.limits.get(question) for run in self.runs]
        return limits[0] if all(limits) else None


def evidence_of(study: Study, about: str, methods: str) -> Evidence:
    makers = _resemblances, _concepts, _replacements, _reasons, _shortcuts
    claims = [claim for make in makers for claim in make(study)]
    limits = {} if study.resemblance else {"features": NO_TIME}
    if study.concepts and not study.concepts.sought:
        limits["concepts"] = concept_findings(study)[0]
    if has_no_skill(study):
        limits["uses"] = f"{NO_SKILL}."
    elif study.perturbations.effects["p"].isna().all():
        limits["uses"] = (study.perturbations.limits or ["Too few patients have each class for a test."])[0]
    return Evidence(study.settings.questions, about, methods, effect_name(study.quantity), limits, claims)


def _resemblances(study: Study) -> Iterator[Claim]:
    """The effect is the best filter's |rho| less the median untrained network's, as a mean over the features."""
    if not study.resemblance:
        return
    test = study.resemblance.learned
    rows = test.table.dropna(subset=["rho", "untrained"])
    ends = np.sort(rows[["rho_low", "rho_high"]].mul(np.sign(rows["rho"]), axis=0))
    gains = pd.DataFrame(np.column_stack([rows["rho"].abs(), ends]) - rows[["untrained"]].to_numpy(), rows["layer"])
    layers = {ALL_LAYERS: (test.p, gains)}
    layers |= {f"layer {layer}": (p, gains[gains.index == layer]) for layer, p in test.p_by_layer.items()}
    for place, (p, own) in layers.items():
        claim = f"the filters of {place} resemble the classic features more than untrained ones do"
        holds = p <= ALPHA and not has_no_skill(study)
        yield Claim("features", "resemblance", claim, place, "", place, holds, *own.mean())


def _concepts(study: Study) -> Iterator[Claim]:
    if not (found := study.concepts):
        return
    words = concept_words(study)
    for row in found.table.itertuples():
        kind = "encoded class" if found.sought[row.concept].origin == "class" else "encoded concept"
        subject, layer, effect = words[row.concept], f"layer {row.layer}", (row.gain, row.gain_low, row.gain_high)
        yield Claim("concepts", kind, f"{layer} encodes {subject}", subject, str(row.layer), layer, row.held, *effect)
    for removal in found.removals.to_dict("records"):
        subject = words[removal["concept"]]
        claim = f"removing {subject} from a layer moves the decision"
        yield Claim("concepts", "removal", claim, subject, "", "", removal["used"], *_effect(removal))


def _replacements(study: Study) -> Iterator[Claim]:
    for row in study.perturbations.effects.dropna(subset="p").to_dict("records"):
        subject, name = with_article(row["property"]), words_for_class(row["class"], study)
        kind, claim = "wave" if row["property"] in BEAT_PROPERTIES else "leads", f"{name} rests on {subject}"
        yield Claim("uses", kind, f"the call of {claim}", subject, row["class"], name, row["used"], *_effect(row))


def _reasons(study: Study) -> Iterator[Claim]:
    """The effect is the fraction of a class's explained examples whose first reason lies in a wave."""
    for label, rows in study.reasons.table.groupby("label", sort=False) if study.reasons else ():
        name, records = words_for_class(str(label), study), np.unique(rows["record"], return_inverse=True)[1]
        for wave in BEAT_PROPERTIES:
            leads, subject = (rows["decides"] & (rows["wave"] == wave)).to_numpy(), with_article(wave)
            interval = proportion_interval(leads, np.ones(len(rows), bool), records)
            effect = leads.mean(), *((np.nan, np.nan) if interval is None else interval)
            claim = f"the first reason for most examples of {name} is {subject}"
            yield Claim("reasons", "reason", claim, subject, str(label), name, leads.mean() > 0.5, *effect)


def _shortcuts(study: Study) -> Iterator[Claim]:
    for row in study.shortcuts.table.to_dict("records") if study.shortcuts else ():
        column, name = row["column"], words_for_class(row["class"], study)
        claim = f"{column} is a shortcut for {name}"
        yield Claim("shortcuts", "shortcut", claim, column, row["class"], name, row["shortcut"], *_effect(row))


def _effect(row: dict[Any, Any]) -> list[float]:
    return [row[column] for column in EFFECT]
