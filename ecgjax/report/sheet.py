"""The usual sheet of a resting ECG, in millimetres: three rows of four leads, and a rhythm strip."""

from dataclasses import dataclass

import numpy as np

from ecgjax.io.derived_leads import with_limb_leads
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.resting import RestingEcg
from ecgjax.report.strips import trace_path

# The paper's speed in mm/s and its gain in mm/mV. The left margin holds the calibration pulses.
_SECONDS, _SPEED, _GAIN, _MARGIN, _HEIGHT = 10, 25, 10, 10, 120
# A tall ECG is drawn at a lower gain, as a cardiograph does. Rows may come so near to each other, in mm.
_LOWER_GAINS, _LEAST_SPACING = (5, 2.5), 15
# A trace has about so many points in a second, or all that there are.
_RATE = 250


@dataclass(frozen=True)
class Trace:
    """`x` and `y` are where the lead's baseline starts. `note` is its fault, or says that it is not there."""

    lead: str
    note: str
    x: float
    y: float
    path: str


@dataclass(frozen=True)
class Sheet:
    """`start` and `stop` are seconds of the recording. `baselines` are those of the rows, and `gain` is in mm/mV."""

    traces: list[Trace]
    baselines: list[int]
    start: float
    stop: float
    gain: float
    has_voltages: bool
    width: int = _MARGIN + _SECONDS * _SPEED
    height: int = _HEIGHT


def sheet(ecg: RestingEcg) -> Sheet:
    """Lay out the first ten seconds as an ECG sheet, with exchanged leads restored. Up to six leads get a row each."""
    first = slice(round(_SECONDS * ecg.fs))
    signal = ecg.gain * with_limb_leads(ecg.recorded[first], TWELVE_LEADS)
    if ecg.is_restored:
        signal = np.where(
            np.isnan(signal + ecg.signal[first]) | np.isin(TWELVE_LEADS, list(ecg.left_out)), signal, ecg.signal[first]
        )
    shown = [
        lead
        for lead, x in zip(TWELVE_LEADS, signal.T, strict=True)
        if lead in ecg.recorded_leads or np.isfinite(x).any()
    ]
    notes = dict.fromkeys(set(TWELVE_LEADS) - set(shown), "not recorded") | ecg.left_out
    rhythm = next((lead for lead in ("II", *ecg.clear) if lead in ecg.clear), shown[0])
    rows = [[lead] for lead in shown] if len(shown) <= 6 else [*(list(TWELVE_LEADS[i::3]) for i in range(3)), [rhythm]]
    parts = []
    for row, leads in enumerate(rows):
        edges = np.linspace(0, len(signal), len(leads) + 1).astype(int).tolist()
        for lead, start, stop in zip(leads, edges, edges[1:], strict=False):
            column = TWELVE_LEADS.index(lead)
            # Where the leads follow one another in other columns than ours, each is shown from its own start.
            is_elsewhere = ecg.is_sequential and len(leads) > 1 and ecg.live[start:stop, column].mean() < 0.5
            own_start = int(ecg.live[first, column].argmax()) if is_elsewhere else start
            part = signal[own_start : own_start + stop - start, column]
            known = part[np.isfinite(part)]
            part = part - np.median(known) if len(known) else part
            parts.append((row, lead, start, part, _reach(part)))
    # A faulty lead, which may be a thousand times too large, has no say in the gain.
    gain, baselines = _layout([(row, reach) for row, lead, *_, reach in parts if lead not in notes], len(rows))
    traces, step = [], max(1, int(ecg.fs / _RATE))
    for row, lead, start, part, (up, down) in parts:
        x, y = _MARGIN + round(start * _SPEED / ecg.fs, 2), baselines[row]
        own = gain / max(1, gain * up / y, gain * down / (_HEIGHT - y))
        note = ", ".join(filter(None, [notes.get(lead), "shrunk to fit" * (own < gain)]))
        traces.append(Trace(lead, note, x, y, trace_path(y - own * part[::step], x, _SPEED * step / ecg.fs)))
    return Sheet(traces, baselines, ecg.start / ecg.fs, (ecg.start + len(signal)) / ecg.fs, gain, ecg.has_voltages)


def _reach(millivolts: np.ndarray) -> tuple[float, float]:
    """How far a trace goes above its baseline, and how far below."""
    return float(np.nanmax(millivolts, initial=0)), float(-np.nanmin(millivolts, initial=0))


def _layout(reaches: list[tuple[int, tuple[float, float]]], rows: int) -> tuple[float, list[int]]:
    """The highest gain at which each row's traces stay on the paper, and the rows' baselines, on lines of the grid."""
    usual, (up, down) = (np.array([0, rows - 1]) + 0.55) * _HEIGHT / rows, np.zeros((2, rows))
    for row, reach in reaches:
        up[row], down[row] = np.maximum((up[row], down[row]), reach)
    for gain in (_GAIN, *_LOWER_GAINS):
        highest, lowest = 5 * np.ceil(gain * up / 5), _HEIGHT - 5 * np.ceil(gain * down / 5)
        spread = np.linspace(max(usual[0], highest[0]), min(usual[1], lowest[-1]), rows)
        baselines = np.clip(5 * np.round(spread / 5), highest, lowest)
        if (highest <= lowest).all() and (np.diff(baselines) >= _LEAST_SPACING).all():
            return gain, baselines.clip(5, _HEIGHT - 5).astype(int).tolist()
    return gain, (5 * np.round(np.linspace(usual[0], usual[1], rows) / 5)).astype(int).tolist()
