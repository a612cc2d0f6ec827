"""What the layers encode, and whether the network takes a shortcut, in sentences."""

from typing import Any

import pandas as pd

from ecgjax.analysis.concepts.search import best_layers
from ecgjax.analysis.shortcuts import Shortcuts
from ecgjax.analysis.study import Study
from ecgjax.evaluation.intervals import FEWEST_PATIENTS
from ecgjax.formatting import number
from ecgjax.report.words import concept_name, joined, power, some_of, with_interval, words_for_class

_NAMED = 3


def concept_words(study: Study) -> dict[str, str]:
    sought = study.concepts.sought if study.concepts else {}
    return {name: concept_name(concept, study.examples.targets[0]) for name, concept in sought.items()}


def held_concepts(study: Study) -> pd.DataFrame:
    """List each encoded concept at its best layer. The untaught concepts come first, by their gain."""
    assert study.concepts is not None
    best = best_layers(study.concepts.table)
    is_class = [study.concepts.sought[name].origin == "class" for name in best["concept"]]
    held = best.assign(is_class=is_class)[best["held"].astype(bool)]
    return held.sort_values(["is_class", "gain"], ascending=[True, False])


def against_untrained(row: Any) -> str:
    return f"{row.measure} {row.score:.2f}; untrained up to {row.untrained_max:.2f}"


def concept_findings(study: Study) -> list[str]:
    if not (found := study.concepts):
        return []
    if not found.sought:
        return [f"No concept was sought: that needs 16 examples or more, of {2 * FEWEST_PATIENTS} patients or more."]
    words, held = concept_words(study), held_concepts(study)
    held, sought = held[~held["is_class"].astype(bool)], sum(one.origin != "class" for one in found.sought.values())
    named = [f"{words[row.concept]} in layer {row.layer} ({against_untrained(row)})" for row in held.itertuples()]
    if named:
        sentences = [f"Single filters encode {len(named)} of {sought} concepts, above all {joined(named[:_NAMED])}."]
    elif sought:
        sentences = [f"No filter is shown to encode any of {sought} concepts. {power('concepts')}"]
    else:
        sentences = ["There are no concepts but the classes. Measurements need the sampling rate, and others a column."]
    used = found.removals[found.removals["used"].astype(bool)].sort_values("effect", ascending=False)
    if len(used):
        moves = [
            f"{words[row.concept]} by {with_interval(row.effect, row.effect_low, row.effect_high)}"
            for row in used.itertuples()
        ]
        sentences.append(f"Beyond a control edit, the probability moves after the removal of {some_of(moves, _NAMED)}.")
    elif len(found.removals):
        sentences.append(f"The decision is not shown to rest on any one concept. {power('concept removal')}")
    if untested := [one.name for one in found.untested if one.origin == "column" and "=" not in one.name]:
        sentences.append(f"Too few patients have different values of {some_of(untested, 6)} for a test.")
    return sentences


def shortcut_findings(study: Study) -> list[str]:
    """Write the verdict on shortcuts, and then a sentence on each column."""
    if not (found := study.shortcuts):
        return []
    table = found.table.sort_values(["shortcut", "associated", "effect"], ascending=False)
    untested = [
        f"{heading} has no two groups of {FEWEST_PATIENTS} patients, and was not tested." for heading in found.untested
    ]
    if table.empty:
        return ["No shortcut was sought, since the data has no column with groups, such as site or device.", *untested]
    first = table.drop_duplicates("column").to_dict("records")
    by_column = table[table["shortcut"]].groupby("column", sort=False)["class"]
    taken = [f"{column}, for {some_of(names.tolist(), _NAMED)}" for column, names in by_column]
    if taken:
        effect = with_interval(first[0]["effect"], first[0]["effect_low"], first[0]["effect_high"])
        verdict = f"Shortcut: {'; '.join(taken)}. Within one true class, the probability moves by up to {effect}."
    elif (confounded := table.loc[table["associated"] & table["effect"].isna(), "column"].unique()).size:
        verdict = (
            f"A shortcut cannot be ruled out: the class gives {joined(confounded.tolist())} away in these examples."
        )
    else:
        verdict = f"No shortcut is shown in {some_of([row['column'] for row in first], 6)}. {power('shortcuts')}"
    return [verdict, *(_of_column(row, found, study) for row in first), *untested]


def _of_column(row: dict[str, Any], found: Shortcuts, study: Study) -> str:
    """Describe a column's association, decoding and effect, for the class that is nearest to a shortcut."""
    name = words_for_class(row["class"], study)
    where, groups = "in training" if found.knows_training else "in these examples", row["high_groups"].split("|")
    goes = "goes" if row["associated"] else "is not shown to go"
    sentence = (
        f"{row['column']} {goes} with {name} {where}: {row['prevalence_high']:.0%} of the patients in "
        f"the group{'s' * (len(groups) > 1)} {some_of(groups, _NAMED)} have it, "
        f"and {row['prevalence_low']:.0%} of the others. "
        f"A probe of the last layer decodes the group with an AUC of {number(row['told'], '.2f')} "
        f"(untrained: {number(row['told_untrained'], '.2f')}). "
    )
    if pd.isna(row["effect"]):
        return f"{sentence}No two groups share a class here, so their scores cannot be compared."
    alike = joined(["true class", *(heading for heading in found.adjusted_for if heading != row["column"])])
    return (
        f"{sentence}Among patients of the same {alike}, the probability there is higher by "
        f"{with_interval(row['effect'], row['effect_low'], row['effect_high'])}; "
        f"shuffled groups reach {row['control']:.2f}."
    )
