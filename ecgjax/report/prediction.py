"""The prediction report: the finding, a timeline, the whole recording on ECG paper, mean beats and strips."""

from typing import Any

from ecgjax.inference.highlights import Highlight
from ecgjax.inference.labelling import Labelling
from ecgjax.report.mean_beats import mean_beats
from ecgjax.report.page import render
from ecgjax.report.prediction_words import headlines, label_sentence, totals, whole_label
from ecgjax.report.strips import strip
from ecgjax.report.timeline import RATE_HEIGHT, WIDTH, timeline
from ecgjax.report.viewer import viewer_data


def prediction_page(name: str, labelling: Labelling, summary: dict[str, Any], shown: list[Highlight]) -> str:
    return render(
        "prediction.html",
        name=name,
        summary=summary,
        headlines=[*whole_label(summary), *headlines(summary)],
        table=f"{name}.{'beats' if labelling.by_beat else 'segments'}.csv",
        totals=totals(summary, labelling.by_beat),
        label_sentence=label_sentence(labelling),
        timeline=timeline(labelling),
        width=WIDTH,
        rate_height=RATE_HEIGHT,
        viewer=viewer_data(labelling),
        mean_beats=mean_beats(labelling) if labelling.by_beat and labelling.sure.any() else None,
        strips=[(highlight, strip(labelling, highlight)) for highlight in shown],
    )
