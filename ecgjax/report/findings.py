"""The analysis in plain sentences, computed from its results. Each has a control or an interval."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecgjax.analysis.attribution import ALL
from ecgjax.analysis.controls import Verdicts
from ecgjax.analysis.statistics import ALPHA
from ecgjax.analysis.study import Study
from ecgjax.config.sections.analysis import Question
from ecgjax.editing.excerpt import WAVES
from ecgjax.formatting import p_is
from ecgjax.report.concept_findings import concept_findings, shortcut_findings
from ecgjax.report.perturbation_findings import ClassFinding, class_findings
from ecgjax.report.reasons import edit_name
from ecgjax.report.words import class_name, feature_name, joined, power, with_article, with_interval

NO_TIME = "No feature map of this model has a time axis, so none can be correlated with a feature series."
_MOST_CLASSES = 3
NO_SKILL = "The network recognises no class better than untrained ones do"


@dataclass(frozen=True)
class Findings:
    learned: str
    search: str
    probes: str
    ablation: str
    attribution: str
    score_correlation: str
    classes: list[ClassFinding]
    limits: list[str]
    reasons: list[str]
    concepts: list[str]
    shortcuts: list[str]
    # The answers to the further questions that were asked. They lead if none of the main ones was.
    others: list[str]

    @property
    def sentences(self) -> list[str]:
        """All the sentences. Programs rely on the places of the first five."""
        questions = [self.learned, self.search, self.probes, self.ablation, self.attribution, self.score_correlation]
        classes = [f"{each.sentence} {each.evidence}" for each in self.classes]
        return [*questions, *self.concepts, *self.shortcuts, *self.reasons, *self.limits, *classes]


def findings(study: Study) -> Findings:
    def answer(question: Question, sentence: Callable[[Study], str]) -> str:
        return sentence(study) if study.asked(question) else f"The question {question} was not asked."

    classes, concepts, shortcuts = class_findings(study), concept_findings(study), shortcut_findings(study)
    return Findings(
        learned=answer("features", _learned),
        search=answer("features", _search),
        probes=answer("probes", _probes),
        ablation=answer("ablation", _ablation),
        attribution=answer("attribution", _attribution),
        score_correlation=_score_correlation(study),
        classes=classes,
        limits=study.perturbations.limits,
        reasons=_reasons(study),
        concepts=concepts,
        shortcuts=shortcuts,
        others=_others(study),
    )


def _others(study: Study) -> list[str]:
    further: dict[Question, Callable[[Study], str]] = {
        "probes": _probes,
        "ablation": _ablation,
        "attribution": _attribution,
    }
    return [*_reasons(study)[:_MOST_CLASSES], *(say(study) for name, say in further.items() if study.asked(name))]


def _reasons(study: Study) -> list[str]:
    """Write a sentence for each class whose examples were explained."""
    if not study.reasons:
        return []
    sentences = [study.reasons.limit] if study.reasons.limit else []
    for typical in study.reasons.typical:
        example, name = typical.example, class_name(typical.example.label, study.examples.targets[0])
        some = f"For {name}, {typical.count} of {typical.tried} rightly called examples"
        if example.first:
            edit = example.first.edit
            commonest = f"{typical.alike} of them lose most with {edit_name(edit, example)}"
            sentences.append(f"{some} rest most on {with_article(edit.wave)}; {commonest}.")
        else:
            sentences.append(f"{some} have no one part that decides.")
    return sentences


def has_no_skill(study: Study) -> bool:
    """Whether the network recognises no class. A test that then passes is likely to have done so by chance."""
    return study.scores is not None and not study.scores.recognised


def _count(verdicts: Verdicts, study: Study, test: str) -> str:
    counts = verdicts.untrained_counts
    text = (
        f"{verdicts.count} of {len(verdicts.table)} pairs of layer and feature beat the untrained networks. "
        f"About {verdicts.by_chance:.1f} would by chance, and untrained networks reach {counts.min()} to {counts.max()}"
    )
    if verdicts.count <= counts.max():
        return f"{text}, so this is no evidence of learning overall ({p_is(verdicts.p)}). {power(test)}"
    if has_no_skill(study):
        return f"{text} ({p_is(verdicts.p)}). {NO_SKILL}, so this may well be chance."
    return f"{text}, so this is more than any untrained network ({p_is(verdicts.p)})."


def _strongest(verdicts: Verdicts, searched: bool) -> str:
    table = verdicts.table.dropna(subset="rho")
    if table.empty:
        return "Every filter is silent on most examples."
    row = table.loc[table["rho"].abs().idxmax()]
    setting = (f" over {row['width']} samples" if row["width"] else "") + f" at lag {row['lag']}" if searched else ""
    return (
        f"The strongest match is filter {row['filter']} of layer {row['layer']} with the "
        f"{feature_name(row['feature'])}{setting}: rho {row['rho']:.2f}, where the median untrained network reaches "
        f"{row['untrained']:.2f} and the best {row['untrained_max']:.2f}."
    )


def _learned(study: Study) -> str:
    if not study.resemblance:
        return NO_TIME
    test = study.resemblance.learned
    return f"On the 15 features of Ferretti et al., {_count(test, study, 'learned')} {_strongest(test, searched=False)}"


def _search(study: Study) -> str:
    if not study.resemblance:
        return "Without a time axis, no other features, widths or lags were searched."
    test = study.resemblance.search
    return f"With more features, widths and lags, {_count(test, study, 'search')} {_strongest(test, searched=True)}"


def _score_correlation(study: Study) -> str:
    if not study.scores:
        return "The model returns no logits, so it has no score that could follow a feature."
    if has_no_skill(study):
        return f"{NO_SKILL}, so nothing is claimed of the features that its scores follow."
    table = study.scores.score_correlation.sort_values("rho", ascending=False)
    top = table[table["follows"]].head(3) if table["follows"].any() else table.head(1)
    named = joined(
        [
            f"the {feature_name(row.feature)} (rho {row.rho:.2f}; untrained up to {row.untrained_max:.2f})"
            for row in top.itertuples()
        ]
    )
    if table["follows"].any():
        return f"Within a class, the network's scores follow {named}."
    return (
        f"The network's scores are not shown to follow any of {len(table)} features. The nearest is {named}. "
        f"{power('following')}"
    )


def _probes(study: Study) -> str:
    assert study.probes is not None
    gains = study.probes.gains
    if gains.empty:
        return "Probes are scored on other patients, and these examples have too few."
    others, sentences = "patients" if study.examples.names_patients else "recordings", []
    for row in gains[gains["target"] == "class"].itertuples():
        sentences.append(
            f"A linear probe on the last layer decodes the class of other {others} with an AUC of {row.score:.2f} "
            f"(untrained: {row.untrained:.2f}, and up to {row.untrained_max:.2f})."
        )
    gained = gains[gains["gained"] & (gains["target"] != "class")].nlargest(3, "score")
    if gained.empty or has_no_skill(study):
        sentences.append(f"No measure is shown to be easier to decode there than without training. {power('probes')}")
    else:
        named = [
            f"the {feature_name(row.target)} (R² {row.score:.2f}; untrained up to {row.untrained_max:.2f})"
            for row in gained.itertuples()
        ]
        sentences.append(f"Training made it easier to decode {joined(named)} there.")
    return " ".join(sentences)


def _ablation(study: Study) -> str:
    if not study.unreached:
        return _filters_that_matter(study)
    unreached = (
        f"No edit of {joined(study.unreached)} changes the logits, so there is no verdict on "
        f"{'its' if len(study.unreached) == 1 else 'their'} filters: the model may bypass that feature map."
    )
    return f"{_filters_that_matter(study)} {unreached}" if study.dependence else unreached


def _filters_that_matter(study: Study) -> str:
    if not (dependence := study.dependence):
        return "Filters were not ablated: for that, the model must return logits and take an edit argument."
    if has_no_skill(study):
        return f"{NO_SKILL}, so no filter is said to matter."
    table, sentences = dependence.importance, []
    if not np.isnan(dependence.correlation):
        figures = f"(rank correlation {dependence.correlation:.2f}, {p_is(dependence.p)})."
        more = "more" if dependence.correlation > 0 else "less"
        verdict = (
            f"matter {more} to the decisions {figures}"
            if dependence.p <= ALPHA
            else f"cannot be shown to matter more {figures} {power('ablation')}"
        )
        sentences.append(f"Within a layer, filters that resemble a feature {verdict}")
    needed = table[(table["p"] <= ALPHA) & (table["cost_low"] > 0)]
    if needed.empty:
        return " ".join([*sentences, f"None of {len(table)} filters is shown to raise the loss when it alone is lost."])
    row = needed.loc[needed["cost"].idxmax()]
    cost = with_interval(row["cost"], row["cost_low"], row["cost_high"], ".3f")
    sentences.append(
        f"For {len(needed)} of {len(table)} filters, the loss rises significantly without it; for filter "
        f"{row['filter']} of layer {row['layer']}, by {cost}."
    )
    return " ".join(sentences)


def _attribution(study: Study) -> str:
    if not (found := study.attributions):
        return "There are no attributions, since the model returns no logits."
    leads, weight = len(study.examples.spec.leads), np.abs(found.values)
    if not weight[..., :leads].sum() > 0 or np.isnan(found.errors).all():
        return "The model's scores do not depend on its input, so there is nothing to attribute."
    errors = (
        f"The median completeness error is {np.nanmedian(found.errors):.1%}, the largest {np.nanmax(found.errors):.1%}."
    )
    if has_no_skill(study):
        return f"{NO_SKILL}, so nothing is claimed of where it looks. {errors}"
    if (table := study.wave_attributions) is None:
        return f"No waves were found, so the attributions are drawn but not summed by wave. {errors}"
    rows = table[(table["class"] == ALL) & (table["lead"] == ALL) & table["wave"].isin(WAVES)].head(len(WAVES))
    shares = [
        f"{with_article(row.wave)} {with_interval(row.share, row.share_low, row.share_high, '.0%')}"
        for row in rows.itertuples()
    ]
    untrained = joined([f"{share:.0%}" for share in rows["untrained"]])
    return (
        f"The fractions of the attribution to the signal are: {joined(shares)}. "
        f"In untrained networks they are {untrained}. {errors}"
    )
