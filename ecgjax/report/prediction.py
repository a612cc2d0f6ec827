"""The prediction report: any twelve-lead sheet, the finding, a timeline, the whole recording, and strips."""

from typing import Any

import pandas as pd

from ecgjax.analysis.reasons.search import Reasons
from ecgjax.datasets.statements import STATEMENTS
from ecgjax.reading.classifier import Labelling
from ecgjax.reading.resting import RestingEcg
from ecgjax.reading.result import lead_warnings
from ecgjax.report.highlights import Highlight
from ecgjax.report.mean_beats import mean_beats
from ecgjax.report.page import render
from ecgjax.report.prediction_words import (
    episode_sentences,
    headlines,
    label_sentence,
    probability,
    totals,
    unsupported,
    whole_label,
)
from ecgjax.report.reasons import Picture, picture, reason_sentence
from ecgjax.report.sheet import sheet
from ecgjax.report.strips import strip
from ecgjax.report.timeline import RATE_HEIGHT, WIDTH, timeline
from ecgjax.report.viewer import viewer_data


def prediction_page(
    name: str,
    labelling: Labelling,
    summary: dict[str, Any],
    hours: pd.DataFrame | None,
    shown: list[Highlight],
    ecg: RestingEcg | None,
    reasons: list[Reasons] | None,
) -> str:
    """`reasons` are those of the statements that are called, or None if they were not sought."""
    families = [family["examples_s"] for family in summary.get("v_families", ())]
    return render(
        "prediction.html",
        name=name,
        summary=summary,
        headlines=[*whole_label(summary), *headlines(summary)],
        table=f"{name}.{'beats' if labelling.by_beat else 'segments'}.csv",
        hours=None if hours is None else hours.to_dict("records"),
        totals=totals(summary, labelling.by_beat),
        label_sentence=label_sentence(labelling),
        sheet=sheet(ecg) if ecg and ecg.has_several_leads else None,
        lead_notes=[*lead_warnings(ecg), *unsupported(summary)] if ecg else [],
        reasons=reasons and [_reason(one, bool(ecg and ecg.has_voltages)) for one in reasons],
        episodes=episode_sentences(summary),
        probability=probability,
        timeline=timeline(labelling),
        width=WIDTH,
        rate_height=RATE_HEIGHT,
        viewer=viewer_data(labelling, families),
        mean_beats=mean_beats(labelling, families) if labelling.by_beat and labelling.sure.any() else None,
        strips=[(highlight, strip(labelling, highlight)) for highlight in shown],
    )


def _reason(reasons: Reasons, in_millivolts: bool) -> tuple[str, str, Picture | None]:
    title = f"{STATEMENTS[reasons.label].name}, {probability(reasons.probability)}."
    return title, reason_sentence(reasons), picture(reasons, in_millivolts) if reasons.first else None
