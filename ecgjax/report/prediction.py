"""The prediction report: any twelve-lead sheet, the finding, a timeline, the whole recording, and strips."""

from typing import Any

import pandas as pd
from markupsafe import Markup, escape

from ecgjax.analysis.reasons.search import Reasons
from ecgjax.datasets.statements import statement_named
from ecgjax.formatting import number
from ecgjax.reading.result import Reading
from ecgjax.reading.summary import lead_notes
from ecgjax.report.highlights import Highlight
from ecgjax.report.mean_beats import mean_beats
from ecgjax.report.page import render
from ecgjax.report.prediction_words import (
    certainty,
    episode_sentences,
    headlines,
    label_sentence,
    overruled_sentences,
    probability,
    review_sentence,
    totals,
    unsupported,
    whole_label,
)
from ecgjax.report.reasons import Picture, picture, reason_sentence
from ecgjax.report.sheet import sheet
from ecgjax.report.strips import strip
from ecgjax.report.timeline import RATE_HEIGHT, WIDTH, timeline
from ecgjax.report.viewer import viewer_marks, viewer_signal


def prediction_page(reading: Reading, values: dict[str, Any]) -> str:
    """Draw the page from its `page_values`."""
    viewer = viewer_signal(reading) | viewer_marks(reading, values["summary"])
    return render("prediction.html", **values, viewer=viewer, is_review=False)


def page_values(
    name: str,
    reading: Reading,
    summary: dict[str, Any],
    hours: pd.DataFrame | None,
    shown: list[Highlight],
    reasons: list[Reasons] | None,
) -> dict[str, Any]:
    """Gather all of a recording's page but its viewer.

    `reasons` are those of the called statements, or None if none were sought.
    """
    ecg, families = reading.ecg, [family["examples_s"] for family in summary.get("v_families", ())]
    return {
        "name": name,
        "summary": summary,
        "headlines": [*whole_label(summary), *headlines(summary)],
        "table": f"{name}.{'beats' if reading.rows.by_beat else 'segments'}.csv",
        "hours": None if hours is None else hours.to_dict("records"),
        "totals": totals(summary, reading.rows.by_beat),
        "label_sentence": label_sentence(reading.rows),
        "review_sentence": review_sentence(summary),
        "sheet": sheet(ecg) if ecg and ecg.has_several_leads else None,
        "lead_notes": [*lead_notes(reading), *unsupported(summary), *overruled_sentences(reading.statements)]
        if ecg
        else [],
        "reasons": reasons and [_reason(one, bool(ecg and ecg.has_voltages)) for one in reasons],
        "episodes": episode_sentences(summary),
        "probability": probability,
        "certainty": certainty,
        "statement_rows": Markup("".join(map(_statement_row, reading.statements))),
        "timeline": timeline(reading),
        "width": WIDTH,
        "rate_height": RATE_HEIGHT,
        "mean_beats": mean_beats(reading, families) if reading.rows.by_beat and reading.rows.sure.any() else None,
        "strips": [(highlight, strip(reading, highlight)) for highlight in shown],
    }


def _reason(reasons: Reasons, in_millivolts: bool) -> tuple[str, str, Picture | None]:
    title = f"{statement_named(reasons.label).name}, {probability(reasons.probability)}."
    return title, reason_sentence(reasons), picture(reasons, in_millivolts) if reasons.first else None


def _statement_row(one: dict[str, Any]) -> str:
    """A row of the table of all statements. In a template it is slower."""
    marks = ", ".join(filter(None, ["called" * one["called"], "too rare to trust" * one["rare"]]))
    p, note = (f"{one['probability']:.3f}", marks) if one["supported"] else ("", "cannot be judged here")
    return f"<tr><td>{escape(one['name'])}<td>{escape(one['code'])}<td>{p}<td>{number(one['threshold'])}<td>{note}"
