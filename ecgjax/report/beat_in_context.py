"""A beat for a reviewer to judge: among its neighbours in all leads, and beside the beats that are like it."""

from dataclasses import dataclass

import numpy as np

from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.result import Reading
from ecgjax.report.strips import SPEED, heights_in_mm, trace_path

# The seconds on each side of the beat. A lead's row has so many millimetres, or more where it is one of few.
_CONTEXT_SECONDS, _SIMILAR_SECONDS, _ROW, _TALL_ROWS = 4, 1.2, 24, {1: 42, 2: 30}
_MOST_SIMILAR, _SIMILAR_LEADS = 8, 2


@dataclass(frozen=True)
class Excerpt:
    """Some leads around a `time`, drawn in millimetres. Each row has its lead, its mm per mV if known, and its path."""

    time: float
    width: float
    rows: list[tuple[str, float | None, str]]
    labels: list[tuple[float, str]]
    row_height: int


def in_context(reading: Reading, time: float) -> Excerpt:
    return _excerpt(reading, time, _CONTEXT_SECONDS, slice(None))


def similar_beats(reading: Reading, rows: np.ndarray) -> list[Excerpt]:
    """Draw a few of these beats, at even steps from the first to the last."""
    shown = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_SIMILAR)).astype(np.int64)]
    return [_excerpt(reading, time, _SIMILAR_SECONDS, slice(_SIMILAR_LEADS)) for time in reading.beats.times[shown]]


def _excerpt(reading: Reading, time: float, seconds: float, columns: slice) -> Excerpt:
    """Draw the signal around a time. Of a resting ECG all leads are drawn, not only those in which beats were found."""
    ecg, fs = reading.ecg, reading.recording.fs
    signal, leads, first = reading.recording.signal, reading.recording.leads, 0
    if ecg and ecg.has_several_leads and not ecg.is_excerpt and columns == slice(None):
        leads, first = tuple(ecg.recorded_leads), ecg.start
        true = np.where(np.isnan(ecg.signal + ecg.recorded), ecg.recorded, ecg.signal / ecg.gain)
        signal = true[:, list(map(TWELVE_LEADS.index, leads))]
    start, stop = (max(0, round((time + side * seconds) * fs) - first) for side in (-1, 1))
    height = _TALL_ROWS.get(len(leads), _ROW) if columns == slice(None) else _ROW
    step, rows = max(1, int(fs / 250)), []
    left = ((first + start) / fs - time + seconds) * SPEED
    for lead, x in zip(leads[columns], signal[start:stop:step].T[columns], strict=True):
        heights, gain = heights_in_mm(x, reading.recording.calibrated, height)
        rows.append((lead, gain, trace_path(heights, left, SPEED * step / fs)))
    near = slice(*np.searchsorted(reading.beats.times, [time - seconds, time + seconds]))
    places = ((reading.beats.times[near] - time + seconds) * SPEED).round(2)
    labels = list(zip(places, reading.rows.labels[near].tolist(), strict=True))
    return Excerpt(time, 2 * seconds * SPEED, rows, labels, height)
