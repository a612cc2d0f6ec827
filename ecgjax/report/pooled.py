"""The report of several runs: the three answers, and then every claim, to look up."""

from collections.abc import Mapping
from typing import NamedTuple

from markupsafe import Markup

from ecgjax.report.answers import QUESTIONS, Answer, quoted
from ecgjax.report.claim_figures import grid_figure
from ecgjax.report.claims import Pool
from ecgjax.report.page import render
from ecgjax.report.words import power, some_of, with_interval


class Section(NamedTuple):
    """The claims of some `kinds`. If they have a grid, `across` says what its columns are."""

    heading: str
    kinds: tuple[str, ...]
    effect: str
    across: str | None = None


def sections(pool: Pool) -> dict[str, Section]:
    """List the sections that have any claim, by the name of their figure's file."""
    gain, fall = "gain in rank correlation by training", pool.runs[0].effect_name
    every = {
        "resemblance": Section(
            "Which layers resemble the classic features?", ("resemblance",), "gain in |correlation|"
        ),
        "concepts": Section("Which layer encodes what?", ("encoded concept", "encoded class"), gain, "layer"),
        "removals": Section("Which concepts move the decision?", ("removal",), "move of the probability"),
        "uses": Section("What does each class rest on?", ("wave", "leads"), fall, "class"),
        "reasons": Section("Why do single examples get their label?", ("reason",), "fraction of examples", "class"),
        "shortcuts": Section("Do the networks take a shortcut?", ("shortcut",), "rise in the probability"),
    }
    return {name: section for name, section in every.items() if len(pool.of_kind(*section.kinds))}


def section_figures(pool: Pool) -> dict[str, Markup]:
    drawn = {name: one for name, one in sections(pool).items() if one.across}
    return {name: grid_figure(pool.of_kind(*one.kinds), str(one.across), one.effect) for name, one in drawn.items()}


def supported_sentences(pool: Pool) -> list[str]:
    rows = pool.table[pool.table["supported"]].to_dict("records")
    return [f"{row['claim'][0].upper()}{row['claim'][1:]}: {quoted(row, pool)}." for row in rows]


def shortcut_verdict(pool: Pool) -> str | None:
    """Say whether any run takes a shortcut. None if no run could be tested for one."""
    if (rows := pool.of_kind("shortcut")).empty:
        return None
    if (taken := rows[rows["runs_holding"] > 0].sort_values(["runs_holding", "effect"], ascending=False)).empty:
        columns = some_of(rows["subject"].unique().tolist(), 6)
        return f"No run is shown to take a shortcut in {columns}. {power('shortcuts')}"
    top, others = taken.iloc[0], f" The report has {len(taken) - 1} more." * (len(taken) > 1)
    start = "Shortcut" if top["supported"] else "Possible shortcut"
    return f"{start}: {top['subject']} raises the probability of {top['place_words']} by {quoted(top, pool)}.{others}"


def pooled_page(
    name: str, pool: Pool, found: list[Answer], figures: dict[str, Markup], methods: str, reports: Mapping[str, str]
) -> str:
    """Render the page. `reports` has the link to each run's own report, by the run's name."""
    return render(
        "pooled.html",
        name=name,
        pool=pool,
        answers=found,
        questions=QUESTIONS,
        figures=figures,
        methods=methods,
        reports=reports,
        sections=sections(pool),
        shortcut=shortcut_verdict(pool),
        with_interval=with_interval,
    )
