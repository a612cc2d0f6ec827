"""The usual sheet of a resting ECG, in millimetres: three rows of four leads, and a rhythm strip."""

from dataclasses import dataclass

import numpy as np

from ecgjax.io.derived_leads import with_limb_leads
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.report.strips import trace_path
from ecgjax.resting.ecg import RestingEcg

# The paper's speed in mm/s and its gain in mm/mV. The left margin holds the calibration pulses.
_SECONDS, _SPEED, _GAIN, _MARGIN, _HEIGHT = 10, 25, 10, 10, 120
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
    """`start` is in seconds from that of the recording. `baselines` are those of the rows."""

    traces: list[Trace]
    baselines: list[int]
    start: float
    has_voltages: bool
    width: int = _MARGIN + _SECONDS * _SPEED
    height: int = _HEIGHT


def sheet(ecg: RestingEcg) -> Sheet:
    """The first ten seconds as they were recorded, faults and all. Up to six leads get a row each."""
    signal = ecg.gain * with_limb_leads(ecg.recorded[ecg.start : ecg.start + round(_SECONDS * ecg.fs)], TWELVE_LEADS)
    shown = [
        lead
        for lead, x in zip(TWELVE_LEADS, signal.T, strict=True)
        if lead in ecg.recorded_leads or np.isfinite(x).any()
    ]
    notes = dict.fromkeys(set(TWELVE_LEADS) - set(shown), "not recorded") | ecg.left_out
    rhythm = next((lead for lead in ("II", *ecg.clear) if lead in ecg.clear), shown[0])
    rows = [[lead] for lead in shown] if len(shown) <= 6 else [*(list(TWELVE_LEADS[i::3]) for i in range(3)), [rhythm]]
    baselines = [5 * round((row + 0.55) * _HEIGHT / len(rows) / 5) for row in range(len(rows))]
    traces = []
    for y, leads in zip(baselines, rows, strict=True):
        edges = np.linspace(0, len(signal), len(leads) + 1).astype(int).tolist()
        for lead, start, stop in zip(leads, edges, edges[1:], strict=False):
            x, part = _MARGIN + round(start * _SPEED / ecg.fs, 2), signal[start:stop, TWELVE_LEADS.index(lead)]
            traces.append(Trace(lead, notes.get(lead, ""), x, y, _path(part, ecg.fs, x, y)))
    return Sheet(traces, baselines, ecg.start / ecg.fs, ecg.has_voltages)


def _path(millivolts: np.ndarray, fs: float, x: float, y: float) -> str:
    """The trace stays on the paper."""
    if not len(known := millivolts[np.isfinite(millivolts)]):
        return ""
    step = max(1, int(fs / _RATE))
    heights = np.clip(y - _GAIN * (millivolts[::step] - np.median(known)), 0, _HEIGHT)
    return trace_path(heights, x, _SPEED * step / fs)
