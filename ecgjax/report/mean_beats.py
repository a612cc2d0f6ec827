"""The mean beat of each class in a recording, for the page to draw. Matplotlib would take long to import."""

from dataclasses import dataclass

import numpy as np

from ecgjax.io.stored_signal import windows_around
from ecgjax.reading.result import Reading
from ecgjax.report.timeline import commonest

_MOST_BEATS = 500
_START_SECONDS, _END_SECONDS, _TIME_TICKS = -0.35, 0.5, (-0.2, 0, 0.2, 0.4)
_WIDTH, _HEIGHT = 200, 170


@dataclass(frozen=True)
class Panel:
    """`mean` is the points of a line, and `band` those of the outline of the middle 80% of the beats."""

    name: str
    count: int
    mean: str
    band: str


@dataclass(frozen=True)
class MeanBeats:
    """All panels have one size and one scale. A tick has a place and a value."""

    panels: list[Panel]
    time_ticks: list[tuple[float, float]]
    level_ticks: list[tuple[float, float]]
    unit: str
    width: int = _WIDTH
    height: int = _HEIGHT


def mean_beats(reading: Reading, families: list[list[float]]) -> MeanBeats:
    """A panel for each class, and one for the examples of each family of V beats if there are several."""
    recording, fs = reading.recording, reading.recording.fs
    offsets = np.arange(round(_START_SECONDS * fs), round(_END_SECONDS * fs), max(1, int(fs / 250)))
    names = commonest(reading.rows.labels[reading.rows.sure])
    beats = [reading.beats.samples[(reading.rows.labels == name) & reading.rows.sure] for name in names]
    if len(families) > 1:
        names += [f"V family {number}" for number in range(1, len(families) + 1)]
        beats += [np.round(np.array(times) * fs).astype(np.int64) for times in families]
    lead = reading.beats.clearest_lead(0, len(recording.signal))
    curves = np.stack([_mean_and_band(recording.signal[:, lead], own, offsets) for own in beats])
    levels = _round_levels(float(curves.min()), float(curves.max()))

    def x_of(seconds: np.ndarray) -> list[float]:
        return np.interp(seconds, (_START_SECONDS, _END_SECONDS), (0, _WIDTH)).round(1).tolist()

    def y_of(values: np.ndarray) -> list[float]:
        return np.interp(values, levels[[0, -1]], (_HEIGHT, 0)).round(1).tolist()

    xs = [f"{x}," for x in x_of(offsets / fs)]

    def points(values: np.ndarray) -> list[str]:
        return [x + str(y) for x, y in zip(xs, y_of(values), strict=True)]

    return MeanBeats(
        panels=[
            Panel(name, len(own), mean=" ".join(points(mean)), band=" ".join(points(low) + points(high)[::-1]))
            for name, own, (mean, low, high) in zip(names, beats, curves, strict=True)
        ],
        time_ticks=list(zip(x_of(np.array(_TIME_TICKS)), _TIME_TICKS, strict=True)),
        level_ticks=list(zip(y_of(levels), levels.tolist(), strict=True)),
        unit="mV" if recording.calibrated else "the file's unit",
    )


def _mean_and_band(signal: np.ndarray, beats: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """`[3, offsets]`: the mean, the 10th and the 90th percentile of the beats, each taken from its own baseline."""
    x = windows_around(signal, beats[:: -(-len(beats) // _MOST_BEATS)], offsets)
    x = x[seen] if (seen := np.isfinite(x).any(1)).any() else np.zeros_like(x)  # a lead may miss some beats
    x = np.nan_to_num(x - (np.nanmedian if np.isnan(x).any() else np.median)(x, 1, keepdims=True))
    return np.vstack([x.mean(0), np.quantile(x, [0.1, 0.9], axis=0)])


def _round_levels(low: float, high: float) -> np.ndarray:
    """A few round numbers at equal steps, from `low` or below to `high` or above."""
    least_step = (high - low or 1) / 5
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least_step))
    step = steps[steps >= least_step][0]
    first = np.floor(low / step)
    return step * np.arange(first, max(np.ceil(high / step), first + 1) + 1)
