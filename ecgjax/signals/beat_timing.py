"""When beats come: the centre of each complex, and its intervals against the rhythm around it."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from ecgjax.signals.filters import bandpass

LOCAL_BEATS, LONG_BEATS = 31, 301
_FEW_BEATS = 40


def windows_at(x: np.ndarray, anchors: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return x[np.minimum(np.maximum(anchors[:, None] + offsets, 0), len(x) - 1)]


def nearest(beats: np.ndarray, places: np.ndarray, reach: float) -> np.ndarray:
    """Find for each of the `places` the row of the nearest of the rising `beats`, or -1 if none is within `reach`."""
    if not len(beats):
        return np.full(len(places), -1)
    rows = np.searchsorted((beats[1:] + beats[:-1]) / 2, places)
    return np.where(np.abs(beats[rows] - places) <= reach, rows, -1)


def centres_of_energy(x: np.ndarray, fs: float, beats: np.ndarray) -> np.ndarray:
    """Each complex's centre of energy, on which a detector and a cardiologist agree better than on its peak."""
    band = bandpass(x, fs, 4, 25)
    offsets = np.arange(-round(0.085 * fs), round(0.085 * fs) + 1)
    centres = beats.astype(np.float64)
    for _ in range(2):
        anchors = np.round(centres).astype(np.int64)
        energy = windows_at(band, anchors, offsets).astype(np.float64) ** 2
        centres = anchors + energy @ offsets / np.maximum(energy.sum(1), 1e-300)
    return centres


def apexes(x: np.ndarray, fs: float, centres: np.ndarray) -> np.ndarray:
    """Each complex's largest deflection, between samples. Those that point the way of most complexes are preferred."""
    if not len(centres):
        return centres
    anchors, reach = np.round(centres).astype(np.int64), round(0.06 * fs)
    near = windows_at(x, anchors, np.arange(-reach - 1, reach + 2)).astype(np.float64)
    near *= np.where(running_quantile((near**3).sum(1), 50, LOCAL_BEATS) < 0, -1, 1)[:, None]
    top = np.maximum(near, -0.5 * near)[:, 1:-1].argmax(1)
    left, middle, right = np.take_along_axis(near, top[:, None] + np.arange(3), 1).T
    bend = left - 2 * middle + right
    return anchors + top - reach + np.clip((left - right) / (2 * np.where(bend, bend, np.inf)), -0.5, 0.5)


def filled_intervals(times: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`[beats + 1]`: the interval before each beat and after the last. An unknown one is the local median."""
    measured = np.clip(np.diff(times)[known], 0.2, 3.0)
    if not len(measured):
        return np.full(len(times) + 1, 0.8)
    places = np.flatnonzero(known) + 1
    rr = np.interp(np.arange(len(times) + 1), places, running_quantile(measured, 50, 9))
    rr[places] = measured
    return rr


def running_quantile(x: np.ndarray, percent: float, size: int) -> np.ndarray:
    size = min(size, len(x) - 1 | 1)
    if len(x) > _FEW_BEATS:
        return ndimage.percentile_filter(x, percent, size, mode="reflect")
    # The same values, without the overhead of a call to SciPy.
    return np.sort(x[_reflected_windows(len(x), size)])[:, int(size * percent / 100)]


@lru_cache(maxsize=256)
def _reflected_windows(length: int, size: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(np.pad(np.arange(length), size // 2, "symmetric"), size).copy()


def timing_features(rr: np.ndarray) -> list[np.ndarray]:
    """Logarithms of intervals over the usual interval, and of how irregular the rhythm is."""
    log, beats = np.log(rr), len(rr) - 1
    usual = np.log(ndimage.uniform_filter1d(rr, LONG_BEATS, mode="reflect"))[:beats]
    padded = np.pad(log, 3, mode="reflect")
    nearby = [padded[offset : offset + beats] - usual for offset in range(7)]
    levels = [(50, LOCAL_BEATS), (85, LOCAL_BEATS), (50, LONG_BEATS), (85, LONG_BEATS), (15, LONG_BEATS)]
    relative = [log[:beats] - running_quantile(log, *level)[:beats] for level in levels]
    change = np.abs(np.diff(log))
    # In atrial fibrillation even the calmer intervals differ, and an early beat means nothing.
    unrest = [running_quantile(change, 30, size) + 0.01 for size in (LOCAL_BEATS, LONG_BEATS)]
    surprise = np.arcsinh(relative[0] / unrest[0]) / 2
    return [
        *(4 * np.clip(r, -1, 1) for r in nearby + relative),
        *(np.log(u / 0.03) for u in unrest),
        surprise,
    ]


def correlations(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Correlate two arrays of `[beats, offsets]`, beat by beat."""
    a, b = a - a.mean(1, keepdims=True), b - b.mean(1, keepdims=True)
    return np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b) + 1e-12)


def detrended(x: np.ndarray) -> np.ndarray:
    """Subtract its straight line from each row of `[beats, offsets]`."""
    ramp = np.linspace(-1, 1, x.shape[1], dtype=np.float32)
    return x - x.mean(1, keepdims=True) - np.outer((x * ramp).sum(1) / (ramp @ ramp), ramp)
