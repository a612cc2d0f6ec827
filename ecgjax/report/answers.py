"""The three answers with which a report opens. An answer's sentence, figure and table are made from the same rows."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ecgjax.report.claims import ALL_LAYERS, Pool
from ecgjax.report.words import joined, power, some_of, with_interval

QUESTIONS = {
    "features": "Do the filters resemble the classic features more than untrained ones do?",
    "concepts": "What do the deep layers hold?",
    "uses": "What does the decision rest on?",
}
_MOST_ROWS, _FEWEST_ROWS, _MOST_NAMED = 12, 6, 6


@dataclass(frozen=True, eq=False)
class Answer:
    """The `sentence` quotes the first of the `rows`, each of which has a `label`. `axis` says what the effect is.

    `note` gives the power of the test beside a negative answer, or spells out the classes.
    An answer that cannot be had has no rows.
    """

    question: str
    sentence: str
    note: str = ""
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    axis: str = ""

    @property
    def text(self) -> str:
        return f"{self.sentence} {self.note}".strip()


def answers(pool: Pool) -> list[Answer]:
    """Answer those of the three questions that were asked."""
    makers = {"features": _resemblance, "concepts": _concepts, "uses": _uses}
    return [
        Answer(question, limit) if (limit := pool.limit(question)) else make(pool)
        for question, make in makers.items()
        if all(question in run.questions for run in pool.runs)
    ]


def quoted(row: Any, pool: Pool) -> str:
    """Put a claim's effect into words, with its interval and with the runs in which the claim holds."""
    text = with_interval(row["effect"], row["effect_low"], row["effect_high"])
    if row["supported"] and row["effect_low"] <= 0:
        text += ", an interval that includes zero"
    return text if len(pool.runs) == 1 else f"{text}; the test passes in {row['runs_holding']} of {row['runs']} runs"


def _resemblance(pool: Pool) -> Answer:
    rows = pool.of_kind("resemblance")
    if rows.empty:
        return Answer("features", "Every filter is silent on most examples, so none resembles a feature.")
    whole, layers = rows[rows["subject"] == ALL_LAYERS], rows[rows["subject"] != ALL_LAYERS]
    layers = _strongest_first(layers).head(_MOST_ROWS - 1).sort_index()
    first, passing = whole.iloc[0], layers.loc[layers["supported"], "subject"].str.removeprefix("layer ").tolist()
    sentence = (
        f"The filters {'resemble' if first['supported'] else 'are not shown to resemble'} 15 classic features "
        f"more than untrained ones do. Over all layers, the best filters' correlation gains {quoted(first, pool)}."
    )
    if passing and not first["supported"]:
        sentence += f" Layer by layer, it passes in layer{'s' * (len(passing) > 1)} {joined(passing)}."
    rows = pd.concat([whole, layers])
    note = "" if first["supported"] else power("learned")
    return Answer("features", sentence, note, rows.assign(label=rows["subject"]), "gain in |correlation| by training")


def _concepts(pool: Pool) -> Answer:
    rows = pool.of_kind("encoded concept", "encoded class")
    depth = rows["place"].astype(int)
    first_deep, last = depth.max() // 2 + 1, depth.max()
    best = _strongest_first(rows[depth >= first_deep]).drop_duplicates("subject")
    # A concept that the network was never taught says more than one of its own classes.
    best = best.sort_values(["supported", "kind"], ascending=False, kind="stable")
    top, where = best.iloc[0], f"layers {first_deep} to {last}" if first_deep < last else f"layer {last}"
    kinds = {"encoded concept": ("untaught concept", "s"), "encoded class": ("class", "es")}
    counts = [
        f"{own['supported'].sum()} of {len(own)} {name}{ending * (len(own) > 1)}"
        for kind, (name, ending) in kinds.items()
        if len(own := best[best["kind"] == kind])
    ]
    sentence = (
        f"In {where}, single filters encode {joined(counts)} better than untrained filters do. "
        f"The {'clearest' if top['supported'] else 'nearest'} is {top['subject']}, in {top['place_words']}, "
        f"with a gain of {quoted(top, pool)}."
    )
    note = "" if best.loc[best["kind"] == "encoded concept", "supported"].any() else power("concepts")
    shown = _shown(best)
    labels = shown["subject"].str.removeprefix("the ") + ", " + shown["place_words"]
    return Answer("concepts", sentence, note, shown.assign(label=labels), "gain in rank correlation by training")


def _uses(pool: Pool) -> Answer:
    # A wave is replaced in all leads, and a lead with all its waves. Only edits of one kind are ranked together.
    waves, leads = (_strongest_first(pool.of_kind(kind)) for kind in ("wave", "leads"))
    rows = leads if waves.empty or (leads["supported"].any() and not waves["supported"].any()) else waves
    shown, name = _shown(rows), pool.runs[0].effect_name
    top, used = shown.iloc[0], shown[shown["supported"]].groupby("subject", sort=False)["place"]
    parts = [f"{subject} for {some_of(classes.tolist(), _MOST_NAMED)}" for subject, classes in used]
    if more := rows["supported"].sum() - shown["supported"].sum():
        parts.append(f"{more} more pairs of part and class")
    lead = f"The decision rests on {'; on '.join(parts)}." if parts else "No one part is shown to decide a class."
    sentence = (
        f"{lead} The {'clearest' if parts else 'nearest'} is {top['place_words']}: with {top['subject']} of another "
        f"class, the {name} is {quoted(top, pool)}."
    )
    labels = shown["place"] + ": " + shown["subject"].str.removeprefix("the ")
    spelled = [words for words in shown["place_words"].unique() if words.endswith(")")]
    legend = f"The classes are {joined(spelled)}." if spelled else ""
    return Answer("uses", sentence, legend if parts else power("grafts"), shown.assign(label=labels), name)


def _strongest_first(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values(["runs_holding", "effect"], ascending=False, kind="stable")


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the supported rows, as far as a small figure has room, and a few of the next if those are few."""
    return rows.head(min(_MOST_ROWS, max(_FEWEST_ROWS, rows["supported"].sum())))
