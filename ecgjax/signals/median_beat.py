"""The median beat of the dominant shape, in all leads at once. Electrocardiographs measure on this beat."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ecgjax.signals.beat_timing import windows_at
from ecgjax.signals.filters import bridge

# In seconds: the longest cycle that is kept, half a QRS complex, and how far a beat may be moved to match the others.
_LONGEST_CYCLE, _HALF_COMPLEX, _MOST_SHIFT = 1.6, 0.08, 0.06
# So much of a cycle lies before the beat. Its two ends are blended over `_SEAM` seconds.
_BEFORE, _SEAM = 0.4, 0.04
# Deviations are taken from every so many samples. What is slower than these seconds is wander, and does not count.
_STEP, _WANDER_SECONDS = 4, 0.3
_FEWEST_BEATS, _MOST_BEATS, _LIKENESS = 2, 24, 0.85


@dataclass(frozen=True, eq=False)
class MedianBeat:
    """`cycle` is `[time, leads]`, and joins up with itself. The beat lies at its sample `centre`.

    `deviations` is for each lead the median distance, in mV, of the single beats from the median.
    """

    cycle: np.ndarray
    centre: int
    fs: float
    deviations: np.ndarray

    def at(self, start: float, stop: float) -> np.ndarray:
        """Cut `[time, leads]` between two times, in seconds from the beat. The result has at least one sample."""
        first = round(start * self.fs)
        return self.cycle.take(self.centre + np.arange(first, max(first, round(stop * self.fs)) + 1), 0, mode="wrap")

    def repeated(self, times: np.ndarray, beats: np.ndarray, alike: np.ndarray) -> np.ndarray:
        """Build `[times, leads]` with this beat at the `beats` that are `alike`, and its baseline at the others."""
        owners = np.searchsorted(beats[1:] - _BEFORE * np.diff(beats), times)
        places = np.clip(self.centre + np.round((times - beats[owners]) * self.fs), 0, len(self.cycle) - 1)
        return self.cycle[places.astype(int) * alike[owners]]


def median_beat(signal: np.ndarray, fs: float, beats: np.ndarray, rr: float) -> MedianBeat | None:
    """Take the median beat of `[time, leads]`, over the `beats` at these samples, which are usually `rr` seconds apart.

    NaN marks the times at which a lead was not recorded.
    """
    length, seam = round(min(rr, _LONGEST_CYCLE) * fs), round(_SEAM * fs)
    centre, reach = round(_BEFORE * length), round((_HALF_COMPLEX + _MOST_SHIFT) * fs)
    if np.isnan(signal).any():
        return MedianBeat(_of_parts(signal, beats, centre, length), centre, fs, np.zeros(signal.shape[1]))
    beats = beats[(beats >= centre + reach // 2) & (beats + length - centre + seam + reach // 2 < len(signal))]
    beats = beats[(beats > reach) & (beats + reach + 1 < len(signal))]
    if len(beats) < _FEWEST_BEATS or len(beats := _alike(signal, fs, beats[:: -(-len(beats) // _MOST_BEATS)])) < 2:
        return None
    places = (beats[:, None] + np.arange(-centre, length - centre + seam)).clip(0, len(signal) - 1)
    cycles = signal[places]
    # The mean of a cycle is the same in every beat, but for the baseline's wander.
    middles = places.mean(1)
    wander = scipy.interpolate.CubicSpline(middles, cycles.mean(1), bc_type="natural")
    cycles = cycles - wander(places.clip(middles[0], middles[-1])).astype(np.float32)
    median = _median(cycles)
    residuals = (cycles - median)[:, ::_STEP]
    residuals -= scipy.ndimage.uniform_filter1d(residuals, round(_WANDER_SECONDS * fs / _STEP), 1, mode="nearest")
    deviations = _median(np.abs(residuals).reshape(-1, signal.shape[1]))
    fade = np.linspace(0, 1, seam)[:, None]
    median[:seam] = fade * median[:seam] + (1 - fade) * median[length:]
    return MedianBeat(median[:length], centre, fs, deviations)


def _of_parts(signal: np.ndarray, beats: np.ndarray, centre: int, length: int) -> np.ndarray:
    """The mean cycle of leads that each have only a few beats. Every part of a beat that a lead shows counts."""
    cycles = windows_at(np.pad(signal, ((1, 1), (0, 0)), constant_values=np.nan), beats + 1, np.arange(length) - centre)
    with np.errstate(invalid="ignore"):
        mean = np.nansum(cycles, 0) / np.isfinite(cycles).sum(0, dtype=np.float32)
    return np.stack(list(map(bridge, mean.T)), 1)


def _alike(signal: np.ndarray, fs: float, beats: np.ndarray) -> np.ndarray:
    """The beats whose complexes are like that of the most typical one, each moved to where it matches best."""
    half, shift = round(_HALF_COMPLEX * fs), round(_MOST_SHIFT * fs)
    around = signal[beats[:, None] + np.arange(-half - shift, half + shift + 1)]
    around = around - around.mean(1, keepdims=True)
    around /= np.median(np.ptp(around, axis=1), 0) + 1e-6  # so that no one lead decides
    complexes = _unit(around[:, shift:-shift])
    typical = complexes[np.median(np.einsum("atl,btl->ab", complexes, complexes), 1).argmax()]
    moved = sliding_window_view(around, 2 * half + 1, 1)
    best = np.einsum("bslt,tl->bs", moved, typical).argmax(1)
    likeness = np.einsum("btl,tl->b", _unit(moved[np.arange(len(beats)), best].swapaxes(1, 2)), typical)
    return np.unique((beats + best - shift)[likeness >= min(_LIKENESS, np.median(likeness))])


def _unit(complexes: np.ndarray) -> np.ndarray:
    """Scale each of `[beats, time, leads]` to a mean of zero in each lead, and a norm of one."""
    centred = complexes - complexes.mean(1, keepdims=True)
    return centred / (np.linalg.norm(centred, axis=(1, 2), keepdims=True) + 1e-9)


def _median(x: np.ndarray) -> np.ndarray:
    """Take the median along the first axis. NumPy sorts with vector instructions, which is faster than its median."""
    return np.sort(x, 0)[(len(x) - 1) // 2 : len(x) // 2 + 1].mean(0)
