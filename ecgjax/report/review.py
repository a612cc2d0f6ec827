"""The prediction report with editing: the beat to judge, above the report that follows the answers."""

from pathlib import Path
from typing import Any, NamedTuple

from ecgjax.reading.result import Reading
from ecgjax.reading.spreading import Question
from ecgjax.report.beat_in_context import in_context, similar_beats
from ecgjax.report.page import render
from ecgjax.report.prediction_words import review_sentence, totals
from ecgjax.report.viewer import viewer_marks, viewer_signal


class Shown(NamedTuple):
    """The place to judge: the `row` of its beat if it has one, and the `question` unless the reviewer chose it."""

    time: float
    row: int | None
    question: Question | None = None


def review_page(reading: Reading, values: dict[str, Any], corrections: Path, with_signal: bool) -> str:
    """Draw the page from the report's `page_values`. Without its signal, it only brings an open one up to date."""
    viewer = viewer_signal(reading) | viewer_marks(reading, values["summary"]) if with_signal else {}
    return render("review.html", **values, viewer=viewer, corrections=corrections, is_review=True)


def panel(reading: Reading, summary: dict[str, Any], shown: Shown | None) -> str:
    """The part of the page with the beat to judge. `shown` is None if no beat is left to ask about."""
    row, question = (shown.row, shown.question) if shown else (None, None)
    ectopic = summary["counts"]["S"] + summary["counts"]["V"]
    return render(
        "review_panel.html",
        shown=shown,
        label=None if row is None else reading.rows.labels[row],
        source=None if row is None else reading.rows.sources[row],
        context=shown and in_context(reading, shown.time),
        similar=similar_beats(reading, question.similar) if question else [],
        is_settled=bool(question and question.changes_little(ectopic)),
        totals=totals(summary, by_beat=True),
        review=review_sentence(summary),
    )
