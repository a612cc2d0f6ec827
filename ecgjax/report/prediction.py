"""The prediction report: heart-rate trend, mean beats, and strips around the findings."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecgjax.inference.highlights import Highlight
from ecgjax.inference.labelling import Labelling
from ecgjax.inference.summary import intervals
from ecgjax.report.page import BLUE, GREY, clock, render, svg
from ecgjax.report.strips import strip
from ecgjax.signals.spans import overlaps

_TREND_POINTS, _MEAN_BEATS, _MOST_CLASSES = 600, 500, 6


def finding(summary: dict[str, Any], by_beat: bool) -> str:
    """The result in one sentence."""
    rate, lead = summary["heart_rate"]["mean"], summary["lead"]
    counts = ", ".join(f"{count:,} {name}" for name, count in summary["counts"].items() if count)
    text = f"{summary['beats']:,} beats in {clock(summary['duration_s'])} at {summary['fs']:g} Hz, lead {lead}"
    text += f", {rate:.0f} a minute" if rate else ""
    if "label" in summary:
        chances = ", ".join(f"{name} {p:.2f}" for name, p in summary["probabilities"].items())
        return f"Labelled {summary['label'] or 'with no class'} as a whole ({chances}); {text}."
    return text + (f"; {'labels' if by_beat else 'segments'}: {counts}." if counts else ".")


def prediction_page(name: str, labelling: Labelling, summary: dict[str, Any], shown: list[Highlight]) -> str:
    return render(
        "prediction.html",
        name=name,
        summary=summary,
        finding=finding(summary, labelling.by_beat),
        calibrated=labelling.recording.calibrated,
        trend=_trend(labelling, summary) if summary["heart_rate"]["mean"] else None,
        mean_beats=_mean_beats(labelling) if labelling.by_beat and labelling.sure.any() else None,
        strips=[(highlight, strip(labelling, highlight)) for highlight in shown],
    )


@svg
def _trend(labelling: Labelling, summary: dict[str, Any]) -> Figure:
    """Binned, so that a day costs the page no more than an hour."""
    fs, duration = labelling.recording.fs, summary["duration_s"]
    unit, seconds = ("h", 3600) if duration > 7200 else ("min", 60) if duration > 180 else ("s", 1)
    edges = np.linspace(0, duration, int(np.clip(duration / 3, 1, _TREND_POINTS)) + 1)
    times, rr = labelling.beats.samples / fs, intervals(labelling)
    known = np.isfinite(rr)
    count, total = (np.histogram(times[1:][known], edges, weights=weights)[0] for weights in (None, rr[known]))

    figure = Figure((9, 3.2))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    top.stairs(60 * count / np.where(count, total, np.nan), edges / seconds, baseline=None, color=BLUE, lw=1.3)
    fine = np.linspace(0, duration, _TREND_POINTS + 1)
    blocked = overlaps(fine[:-1] * fs, fine[1:] * fs, labelling.beats.unreadable.spans)
    if blocked.any():
        top.stairs(
            blocked,
            fine / seconds,
            fill=True,
            color=GREY,
            alpha=0.3,
            transform=top.get_xaxis_transform(),
            label="partly or wholly unreadable",
        )
        top.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    top.set(ylabel="heart rate (1/min)", xlim=(0, duration / seconds))
    starts = labelling.samples / fs
    names = _commonest(labelling.labels)
    for row, name in enumerate(names):
        filled = np.histogram(starts[labelling.labels == name], fine)[0] > 0
        bottom.plot(fine[:-1][filled] / seconds, np.full(filled.sum(), row), "|", ms=5)
    bottom.set_yticks(range(len(names)), names)
    bottom.set(xlabel=f"time ({unit})", ylabel="labels", ylim=(len(names) - 0.3, -0.7))
    return figure


@svg
def _mean_beats(labelling: Labelling) -> Figure:
    recording, names = labelling.recording, _commonest(labelling.labels[labelling.sure])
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


def _commonest(labels: np.ndarray) -> list[str]:
    names, counts = np.unique(labels, return_counts=True)
    return names[np.argsort(-counts, kind="stable")][:_MOST_CLASSES].tolist()
