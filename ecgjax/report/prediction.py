"""The prediction report: the finding, a timeline, the whole recording on ECG paper, mean beats and strips."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecgjax.inference.highlights import Highlight
from ecgjax.inference.labelling import Labelling
from ecgjax.report.page import BLUE, render, svg
from ecgjax.report.prediction_words import episode_sentences, label_sentence, totals
from ecgjax.report.strips import strip
from ecgjax.report.timeline import RATE_HEIGHT, WIDTH, commonest, timeline
from ecgjax.report.viewer import viewer_data

_MEAN_BEATS = 500


def prediction_page(name: str, labelling: Labelling, summary: dict[str, Any], shown: list[Highlight]) -> str:
    return render(
        "prediction.html",
        name=name,
        summary=summary,
        episode_sentences=episode_sentences(summary),
        totals=totals(summary, labelling.by_beat),
        label_sentence=label_sentence(labelling),
        timeline=timeline(labelling),
        width=WIDTH,
        rate_height=RATE_HEIGHT,
        viewer=viewer_data(labelling),
        mean_beats=_mean_beats(labelling) if labelling.by_beat and labelling.sure.any() else None,
        strips=[(highlight, strip(labelling, highlight)) for highlight in shown],
    )


@svg
def _mean_beats(labelling: Labelling) -> Figure:
    recording, names = labelling.recording, commonest(labelling.labels[labelling.sure])
    offsets = np.arange(round(-0.35 * recording.fs), round(0.5 * recording.fs), max(1, int(recording.fs / 250)))
    figure = Figure((min(9, 1 + 2.4 * len(names)), 2.4))
    for axes, name in zip(figure.subplots(1, len(names), sharey=True, squeeze=False)[0], names, strict=True):
        beats = labelling.beats.samples[(labelling.labels == name) & labelling.sure]
        some = beats[:: -(-len(beats) // _MEAN_BEATS)]
        x = recording.signal[np.clip(some[:, None] + offsets, 0, len(recording.signal) - 1), 0]
        x = np.nan_to_num(x - np.nanmedian(x, 1, keepdims=True))
        axes.fill_between(offsets / recording.fs, *np.quantile(x, [0.1, 0.9], axis=0), color=BLUE, alpha=0.2, lw=0)
        axes.plot(offsets / recording.fs, x.mean(0), color=BLUE)
        axes.set(title=f"{name} ({len(beats):,})", xlabel="time (s)")
    figure.axes[0].set_ylabel("mV" if recording.calibrated else "the file's unit")
    return figure
