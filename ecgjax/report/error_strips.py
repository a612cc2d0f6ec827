"""A model's most confident errors on ECG paper, so that a wrong label can be seen. All lengths are in millimetres."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.outcomes import Outcomes
from ecgjax.report.strips import trace_path

WIDTH, _SPEED, _ROW = 250, 25, 25
_GAINS = (10, 5, 2.5)
_MOST_LEADS, _MOST_ROWS_OF_ONE_LEAD, _MOST_POINTS_A_MM = 12, 3, 8


@dataclass(frozen=True)
class Trace:
    name: str
    left: float
    top: float
    path: str


@dataclass(frozen=True)
class ErrorStrip:
    """`error` is a row of `errors.csv`. `gain` is mm per mV, or None where the height is scaled to fit.

    Without `has_time`, the width is too. `beat` is the place of the labelled beat, if the example is one.
    """

    error: dict[str, Any]
    traces: list[Trace]
    height: float
    gain: float | None
    has_time: bool
    beat: float | None


def error_strips(
    examples: Dataset, outcomes: Outcomes, errors: pd.DataFrame, unit_is_unknown: bool
) -> list[ErrorStrip]:
    """Lay out the ECGs of some `errors`, which are rows of `outcomes.ranked`."""
    rows = outcomes.rows[errors.index]
    return [
        _strip(examples, row, error, unit_is_unknown)
        for row, error in zip(rows, errors.to_dict("records"), strict=True)
    ]


def _strip(examples: Dataset, row: int, error: dict[str, Any], unit_is_unknown: bool) -> ErrorStrip:
    """Lay out one wrongly called example.

    Up to three leads get the whole width. More stand in two columns, and one long lead runs on in further rows.
    """
    spec, leads = examples.spec, examples.spec.leads[:_MOST_LEADS]
    columns = 1 if len(leads) <= 3 else 2
    across = round(WIDTH / columns / _SPEED * spec.fs) if spec.fs else spec.window
    (first,), (stop,) = examples.bounds(np.array([row]))
    anchor, is_beat = examples.index["anchor"][row], spec.windowing.unit == "beat"
    start = max(first, anchor - across // 2) if is_beat else anchor
    own = spec.window if spec.windowing.unit == "segment" else stop - start
    length = min(own, stop - start, across * (_MOST_ROWS_OF_ONE_LEAD if len(leads) == 1 and not is_beat else 1))
    x = examples.signal[start : start + length, : len(leads)]
    pieces = [
        (name, lead[at : at + across]) for name, lead in zip(leads, x.T, strict=True) for at in range(0, length, across)
    ]

    room = 1.3 * _ROW / (max(np.ptp(piece) for _, piece in pieces) or 1)
    gain = None if unit_is_unknown or room > 20 * _GAINS[0] else next((gain for gain in _GAINS if gain <= room), None)
    step, rows, traces = WIDTH / columns / across, -(-len(pieces) // columns), []
    for number, (name, piece) in enumerate(pieces):
        left, top = number // rows * WIDTH / columns, 5 + number % rows * _ROW
        heights = top + _ROW / 2 - (piece - (piece.min() + piece.max()) / 2) * (gain or 0.7 * room)
        every = max(1, int(1 / step / _MOST_POINTS_A_MM))
        traces.append(Trace(name, left, top, trace_path(heights[::every], left, step * every)))
    beat = (anchor - start) * step if is_beat else None
    return ErrorStrip(error, traces, 10 + rows * _ROW, gain, spec.fs is not None, beat)
