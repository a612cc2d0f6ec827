"""ECG strips on the usual grid, in millimetres: 25 to the second, and 10 to the mV."""

import json
from dataclasses import dataclass

import numpy as np

from ecgjax.reading.result import Reading
from ecgjax.report.highlights import Highlight
from ecgjax.signals.spans import spans

_SECONDS, SPEED, _HEIGHT = 10, 25, 40
_GAINS = (40, 20, 10, 5, 2.5)


@dataclass(frozen=True)
class Strip:
    """`gain` is mm per mV, or None for a file without a unit. Bands are `(left, width, opacity)`."""

    start: float
    lead: str
    gain: float | None
    path: str
    labels: list[tuple[float, str]]
    attribution: list[tuple[float, float, float]]
    unreadable: list[tuple[float, float]]


def strip(reading: Reading, highlight: Highlight) -> Strip:
    recording, rows, fs = reading.recording, reading.rows, reading.recording.fs
    centre, places, weights = highlight.time * fs, np.empty(0), np.empty(0)
    if highlight.row is not None and highlight.attribution is not None and rows.examples:
        spec = rows.examples.spec
        size = max(1, round((spec.fs or fs) * 0.025))
        weights = np.add.reduceat(highlight.attribution, np.arange(0, spec.window, size))
        first = rows.samples[highlight.row] - spec.before * fs / (spec.fs or fs)
        places = first + np.arange(len(weights) + 1) * size * fs / (spec.fs or fs)
        centre = centre if rows.by_beat else places[weights.argmax()]
    start = int(np.clip(centre - _SECONDS * fs / 2, 0, max(0, len(recording.signal) - _SECONDS * fs)))
    stop = min(len(recording.signal), start + round(_SECONDS * fs))

    def mm(samples: np.ndarray) -> np.ndarray:
        return ((np.clip(samples, start, stop) - start) * SPEED / fs).round(2)

    step = max(1, int(fs / 250))
    lead = reading.beats.clearest_lead(start, stop)
    heights, gain = heights_in_mm(recording.signal[start:stop:step, lead], recording.calibrated, _HEIGHT)
    beats = reading.beats.samples
    shown = np.flatnonzero((beats >= start) & (beats < stop)) if rows.by_beat else np.empty(0, int)
    bands = zip(
        mm(places[:-1]),
        np.diff(mm(places)).round(2),
        (0.75 * weights / (weights.max(initial=0) or 1)).round(2),
        strict=True,
    )
    return Strip(
        start / fs,
        recording.leads[lead],
        gain,
        trace_path(heights, 0, SPEED * step / fs),
        list(zip(mm(beats[shown]), rows.labels[shown].tolist(), strict=True)),
        [band for band in bands if band[1] and band[2]],
        [(left, right - left) for left, right in mm(rows.unreadable.spans) if right > left],
    )


def trace_path(heights: np.ndarray, left: float, step: float) -> str:
    """An SVG path through `heights` that lie `step` apart, with its pen lifted at NaN. It is to be scaled by 0.01."""
    parts = []
    for start, stop in spans(np.isfinite(heights)).tolist():
        ys = np.round(100 * heights[start:stop]).astype(int)
        moves = json.dumps([0, *np.diff(ys).tolist()], separators=(f" {100 * step:.5g} ", ""))[1:-1]  # the fastest join
        parts.append(f"M{100 * (left + start * step):.0f} {ys[0]}l0 {moves}")
    return "".join(parts)


def heights_in_mm(x: np.ndarray, calibrated: bool, height: float) -> tuple[np.ndarray, float | None]:
    """Millimetres from the top of a row, at the usual gain unless the signal is too tall or too small for it."""
    if np.isnan(x).all():
        return x, None
    low, high = np.nanmin(x), np.nanmax(x)
    room = (height - 6) / (high - low or 1)
    gain = next((gain for gain in _GAINS if gain <= room and (gain <= 10 or room > 60)), None) if calibrated else None
    return (height + 4) / 2 - (x - (low + high) / 2) * (gain or 0.8 * room), gain
