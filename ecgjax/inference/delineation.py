"""The waves of a recording's beats, and the intervals that follow from them."""

import numpy as np

from ecgjax.detection.episodes import are_in_af
from ecgjax.detection.findings import Findings
from ecgjax.detection.waves import BOUNDS, WaveFinder, bounds_of_beats
from ecgjax.signals.spans import merged, overlaps

# Of a long recording, the intervals are measured around so many beats, which are spread evenly over it.
_MEASURED_BEATS, _AROUND_SECONDS = 100, 1.5
_FEWEST_BEATS = 3


def wave_bounds(x: np.ndarray, fs: float, beats: Findings, finder: WaveFinder, parts: np.ndarray) -> np.ndarray:
    """`[beats, 6]` as `BOUNDS` names them, in samples. They are NaN outside the `[parts, 2]` of `x` that are read."""
    bounds = np.full((len(beats.samples), len(BOUNDS)), np.nan)
    for (start, stop), waves in zip(parts, finder([x[start:stop] for start, stop in parts], fs), strict=True):
        rows = slice(*np.searchsorted(beats.samples, [start, stop]))
        bounds[rows] = start + fs * bounds_of_beats(waves, (beats.samples[rows] - start) / fs, (stop - start) / fs)
    bounds[are_in_af(beats.samples / fs, beats.episodes), :2] = np.nan
    bounds[overlaps(bounds.ravel() - 1, bounds.ravel() + 1, beats.blind).reshape(bounds.shape)] = np.nan
    return np.minimum(bounds.round(), len(x) - 1)


def intervals_ms(x: np.ndarray, fs: float, beats: Findings, finder: WaveFinder) -> dict[str, int | None]:
    """The medians of the normal beats, and for PR of those outside AF. QTc is Bazett's."""
    normal = np.flatnonzero(beats.normal)
    rows = normal[:: -(-len(normal) // _MEASURED_BEATS) or 1]
    if len(rows) < _FEWEST_BEATS:
        return dict.fromkeys(("pr", "qrs", "qt", "qtc"))
    around = beats.samples[rows, None] + np.array([-1, 1]) * round(_AROUND_SECONDS * fs)
    bounds = wave_bounds(x, fs, beats, finder, merged([around.clip(0, len(x))]))
    p_onset, _, qrs_onset, qrs_offset, _, t_offset = 1000 / fs * bounds[rows].T
    rr, in_af = beats.intervals(fs), are_in_af(beats.samples[rows] / fs, beats.episodes)
    return {
        "pr": _median((qrs_onset - p_onset)[~in_af]),
        "qrs": _median(qrs_offset - qrs_onset),
        "qt": _median(t_offset - qrs_onset),
        "qtc": _median((t_offset - qrs_onset) / np.sqrt(np.append(np.nan, rr)[rows])),
    }


def _median(values: np.ndarray) -> int | None:
    """None for an interval that fewer than half of the beats show."""
    shown = values[np.isfinite(values)]
    return round(np.median(shown)) if len(shown) >= max(_FEWEST_BEATS, len(values) / 2) else None
