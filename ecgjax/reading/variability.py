"""Heart-rate variability, after the Task Force of 1996: in time, in frequency, and by three nonlinear measures.

Each function takes NN intervals in ms, with NaN for an interval that is not between two normal beats. No difference,
pair or window reaches across such a break. A figure is None where the series is too short or too broken for it.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

_IN_TIME = "sdnn_ms", "rmssd_ms", "pnn50", "nn_intervals"
FIGURES = *_IN_TIME, "lf_ms2", "hf_ms2", "lf_hf", "sd1_ms", "sd2_ms", "dfa_alpha1", "sample_entropy"
_FEWEST_INTERVALS, _FEWEST_PAIRS, _FEWEST_WINDOWS = 5, 30, 200
# Each band in Hz, and the seconds that the Task Force asks for to measure it.
_BANDS = {"lf_ms2": (0.04, 0.15, 120), "hf_ms2": (0.15, 0.4, 60)}
_GRID_HZ, _SEGMENT_SECONDS = 4, 300
# NN intervals must fill this fraction of a segment of the spectrum, and this fraction of the segments must be so full.
_FULL_SEGMENT, _FULL_RECORDING = 0.8, 0.5
_DFA_BEATS = range(4, 12)
# Sample entropy compares all pairs of templates, so of a longer series only so many are taken, at even steps.
_TEMPLATE_BEATS, _TOLERANCE_SDS, _MOST_TEMPLATES = 2, 0.2, 2500


def variability(nn: np.ndarray, ends: np.ndarray, seconds: float) -> dict[str, float | None]:
    """Compute all `FIGURES` for a stretch of so many `seconds`, in which each interval `ends` at these seconds."""
    found = {"nn_intervals": int(np.isfinite(nn).sum())}
    if found["nn_intervals"] < _FEWEST_INTERVALS:
        return dict.fromkeys(FIGURES) | found
    figures = dict.fromkeys(FIGURES) | found | _in_time(nn) | _poincare(nn) | _spectrum(nn, ends, seconds)
    return figures | {"dfa_alpha1": _dfa_alpha1(nn), "sample_entropy": _sample_entropy(nn)}


def _in_time(nn: np.ndarray) -> dict[str, float]:
    intervals, changes = (values[np.isfinite(values)] for values in (nn, np.diff(nn)))
    # At many sampling rates, a difference can be exactly 50 ms, which rounding must not tip over.
    large = (np.abs(changes) > 50 + 1e-6).sum()
    of_changes = (
        {"rmssd_ms": np.sqrt(np.mean(changes**2)), "pnn50": 100 * large / len(intervals)} if len(changes) else {}
    )
    return {"sdnn_ms": intervals.std(ddof=1), **of_changes}


def _poincare(nn: np.ndarray) -> dict[str, float]:
    """The spread of each interval against the next: across the line of identity, and along it."""
    if len(pairs := _unbroken(nn, 2)) < _FEWEST_PAIRS:
        return {}
    across, along = (pairs @ np.array([[1, 1], [-1, 1]]) / np.sqrt(2)).std(0, ddof=1)
    return {"sd1_ms": across, "sd2_ms": along}


def _spectrum(nn: np.ndarray, ends: np.ndarray, seconds: float) -> dict[str, float]:
    """Welch's method, over those segments of five minutes that are nearly unbroken."""
    if not (bands := {name: band for name, (*band, shortest) in _BANDS.items() if round(seconds) >= shortest}):
        return {}
    known, grid = np.isfinite(nn), np.arange(0, seconds, 1 / _GRID_HZ)
    times, values = ends[known], nn[known]
    following = np.minimum(np.searchsorted(times, grid), len(times) - 1)
    covered = (grid <= times[following]) & (grid >= np.maximum(times[following] - values[following] / 1000, times[0]))
    # A spline would swing in a break, and a straight line from beat to beat would damp the high band.
    series = np.where(covered, scipy.interpolate.CubicSpline(times, values)(grid), np.interp(grid, times, values))
    size = min(len(grid), _SEGMENT_SECONDS * _GRID_HZ)
    starts = np.linspace(0, len(grid) - size, int(np.ceil(2 * len(grid) / size - 1.01))).round().astype(np.int64)
    is_full = sliding_window_view(covered, size)[starts].mean(1) >= _FULL_SEGMENT
    if is_full.mean() < _FULL_RECORDING:
        return {}
    hertz, density = scipy.signal.periodogram(sliding_window_view(series, size)[starts[is_full]], _GRID_HZ, "hann")
    below = scipy.integrate.cumulative_trapezoid(density.mean(0), hertz, initial=0)
    powers = {name: np.diff(np.interp(band, hertz, below))[0] for name, band in bands.items()}
    has_ratio = "lf_ms2" in powers and powers["hf_ms2"] > 1e-6
    return powers | ({"lf_hf": powers["lf_ms2"] / powers["hf_ms2"]} if has_ratio else {})


def _dfa_alpha1(nn: np.ndarray) -> float | None:
    """The short-term exponent of detrended fluctuation analysis (Peng et al. 1995)."""
    if len(_unbroken(nn, _DFA_BEATS[-1])) < _FEWEST_WINDOWS:
        return None
    squares, centred = [], nn - np.nanmean(nn)
    for size in _DFA_BEATS:
        line = np.linalg.qr(np.vander(np.arange(size), 2))[0]
        # One matrix sums the intervals of a window up, and takes the straight line out of those sums.
        residuals = _unbroken(centred, size) @ (np.tri(size).T @ (np.eye(size) - line @ line.T))
        squares.append(np.mean(residuals**2))
    return np.polyfit(np.log(_DFA_BEATS), np.log(squares) / 2, 1)[0] if min(squares) > 1e-9 else None


def _sample_entropy(nn: np.ndarray) -> float | None:
    """How seldom two like stretches of intervals are still alike one beat later (Richman and Moorman 2000)."""
    templates, tolerance = _unbroken(nn, _TEMPLATE_BEATS + 1), _TOLERANCE_SDS * np.nanstd(nn, ddof=1)
    if len(templates) < _FEWEST_WINDOWS or tolerance < 1e-6:
        return None
    templates = templates[np.linspace(0, len(templates) - 1, min(len(templates), _MOST_TEMPLATES)).astype(np.int64)]
    trees = (scipy.spatial.KDTree(some) for some in (templates[:, :-1], templates))
    alike, still_alike = (tree.count_neighbors(tree, tolerance, np.inf) - len(templates) for tree in trees)
    return np.log(alike / still_alike) if still_alike else None


def _unbroken(nn: np.ndarray, size: int) -> np.ndarray:
    """`[windows, size]`: every stretch of so many intervals that has no break."""
    if len(nn) < size:
        return np.empty((0, size))
    breaks = np.append(0, np.cumsum(np.isnan(nn)))
    return sliding_window_view(nn, size)[breaks[size:] == breaks[:-size]]
