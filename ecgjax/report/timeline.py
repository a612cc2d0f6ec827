"""A whole recording in one picture: its heart rate, episodes, labels and noise. A day costs no more than an hour."""

from dataclasses import dataclass

import numpy as np

from ecgjax.formatting import clock
from ecgjax.reading.episodes import spans_of
from ecgjax.reading.result import Reading
from ecgjax.report.page import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from ecgjax.report.prediction_words import EPISODE_NAMES
from ecgjax.signals.spans import overlaps, spans

WIDTH, RATE_HEIGHT = 800, 110
EPISODE_COLOURS = {"AF": ORANGE, "SVT": GREEN, "VT": RED, "VF": RED, "pause": PURPLE}
_MOST_CLASSES, _MOST_TICKS = 6, 8
_TIME_STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14_400, 43_200, 86_400)


@dataclass(frozen=True)
class Timeline:
    """A recording's timeline, in the picture's units.

    A row has a name, a colour and its `[bars, 2]`; a tick has a place and a text.
    """

    rate: str
    rate_ticks: list[tuple[float, int]]
    time_ticks: list[tuple[float, str]]
    rows: list[tuple[str, str, np.ndarray]]


def timeline(reading: Reading) -> Timeline:
    fs = reading.recording.fs
    seconds = len(reading.recording.signal) / fs
    edges = np.linspace(0, seconds, WIDTH + 1)
    rows = [(kind, EPISODE_COLOURS[kind], spans_of(reading.rhythm.episodes, kind)) for kind in EPISODE_NAMES]
    for name in commonest(reading.rows.labels):
        rows.append((name, BLUE, (reading.rows.samples[reading.rows.labels == name, None] + [0, 1]) / fs))
    rows.append(("noise, gaps", GREY, reading.rows.unreadable.spans / fs))
    bars = [(name, colour, spans(overlaps(edges[:-1], edges[1:], some))) for name, colour, some in rows if len(some)]
    step = next((step for step in _TIME_STEPS if seconds / step <= _MOST_TICKS), seconds / _MOST_TICKS)
    ticks = [(round(time / seconds * WIDTH, 1), clock(time)) for time in np.arange(0, seconds + 1e-6, step)]
    return Timeline(*_rate(reading, seconds), ticks, bars)


def commonest(labels: np.ndarray) -> list[str]:
    names, counts = np.unique(labels, return_counts=True)
    return names[np.argsort(-counts, kind="stable")][:_MOST_CLASSES].tolist()


def _rate(reading: Reading, seconds: float) -> tuple[str, list[tuple[float, int]]]:
    """The heart rate as a path of steps, each of three seconds or more, and the ticks of its axis."""
    edges = np.linspace(0, seconds, int(np.clip(seconds / 3, 1, WIDTH / 2)) + 1)
    times, rr = reading.beats.times, reading.beats.intervals
    known = np.isfinite(rr)
    count, total = (np.histogram(times[1:][known], edges, weights=weights)[0] for weights in (None, rr[known]))
    rates = 60 * count / np.where(count, total, np.nan)
    top = 50 * int(np.ceil(np.nanmax(rates, initial=90) / 50 + 0.1))
    heights, places = RATE_HEIGHT * (1 - rates / top), edges / seconds * WIDTH
    pens = np.where(np.append(True, np.isnan(rates[:-1])), "M", "L")
    steps = zip(pens, places[:-1], heights, places[1:], strict=True)
    path = "".join(f"{pen}{left:.1f} {y:.1f}H{right:.1f}" for pen, left, y, right in steps if np.isfinite(y))
    return path, [(round(RATE_HEIGHT * (1 - rate / top), 1), rate) for rate in range(0, top + 1, 50)]
