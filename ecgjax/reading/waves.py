"""Where each beat's P wave, QRS complex and T wave start and end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from ecgjax.data.dataset import InputSpec
from ecgjax.datasets.dense_labels import WAVES
from ecgjax.reading.scanning import WindowModel, samples_per_position, scan, window_model
from ecgjax.runs.stored import shipped_run
from ecgjax.signals.resampling import resample_in_blocks
from ecgjax.signals.spans import NO_SPANS, lengths, merged, spans

BOUNDS = ("p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_onset", "t_offset")
# Of a window of 4 s, the first and last half second only give context.
_MARGIN = 1 / 8
# In seconds. Two parts of a wave that lie this near are one, and what is then shorter than its kind can be is none.
_JOINED, _SHORTEST = {"P": 0.02, "QRS": 0.02, "T": 0.04}, {"P": 0.035, "QRS": 0.02, "T": 0.05}
# The furthest that a beat lies from its complex, and that a P wave ends before it or a T wave starts after it.
_TO_QRS, _TO_P, _TO_T = 0.08, 0.4, 0.4
# A wave starts when it does in the first lead, and ends with the last. The very first and last are too often wrong.
_QUANTILES = np.array([0.15, 0.75, 0.3, 0.5, 0.5, 0.6])
Waves = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class WaveFinder:
    """The network of a run on the target `waves`, and a hash of its weights."""

    spec: InputSpec
    network: WindowModel
    digest: str

    def __call__(self, leads: Sequence[np.ndarray], fs: float) -> list[Waves]:
        """Find each lead's waves, as `[waves, 2]` of seconds by kind. Unit, offset and polarity do not matter."""
        assert self.spec.fs is not None
        series = [resample_in_blocks(x, fs, self.spec.fs, NO_SPANS)[:, None] for x in leads]
        scans = scan(series, self.spec, self.network, _MARGIN)
        return [_waves(p, self.spec.fs, len(x)) for x, p in zip(series, scans, strict=True)]


@cache
def wave_finder() -> WaveFinder:
    """The shipped run `waves`, compiled once in a process."""
    run = shipped_run("waves")
    return WaveFinder(run.manifest.spec, window_model(run.model, run.variables, run.manifest.spec), run.weights_digest)


def _waves(p: np.ndarray, fs: float, length: int) -> Waves:
    step, smooth, found = samples_per_position(length, p), ndimage.uniform_filter1d(p, 3, axis=0), {}
    classes = smooth.argmax(1)
    # Two classes are equally likely somewhere between the two positions where the one gives way to the other.
    changes, shifts = np.flatnonzero(np.diff(classes)), np.zeros(len(p) + 1, np.float32)
    before, after = (smooth[at, classes[changes]] - smooth[at, classes[changes + 1]] for at in (changes, changes + 1))
    shifts[changes + 1] = before / (before - after) - 0.5
    for name in _SHORTEST:
        edges = spans(classes == WAVES.classes.index(name))
        own = merged([(edges + shifts[edges]) * step / fs], apart=_JOINED[name])
        found[name] = own[lengths(own) >= _SHORTEST[name]]
    return found


def bounds_of_beats(waves: Waves, beats: np.ndarray, seconds: float) -> np.ndarray:
    """Give each beat its six `BOUNDS` in seconds, with NaN for a wave that is absent or an end that is cut off.

    A beat has the complex that is nearest, the last P wave before that, and the longest T wave after it.
    """
    qrs = _nearest(waves["QRS"], beats - _TO_QRS, beats + _TO_QRS, beats)
    onsets, offsets = np.fmin(qrs[:, 0], beats), np.fmax(qrs[:, 1], beats)
    before, after = np.append(-np.inf, offsets[:-1]), np.append(onsets[1:], np.inf)
    p = _nearest(waves["P"], np.maximum(onsets - _TO_P, before), onsets, onsets)
    t = _best(waves["T"], offsets, np.minimum(offsets + _TO_T, after), lambda some, _: -lengths(some))
    bounds = np.hstack([np.minimum(p, onsets[:, None]), qrs, np.maximum(t, offsets[:, None])])
    return np.where((bounds < 0.01) | (bounds > seconds - 0.01), np.nan, bounds)


def bounds_over_leads(leads: Sequence[Waves], beats: np.ndarray, seconds: float, fewest: float = 1) -> np.ndarray:
    """Give each beat its six `BOUNDS` over several leads. A bound is NaN unless the `fewest` leads show it."""
    ordered = np.sort(np.stack([bounds_of_beats(waves, beats, seconds) for waves in leads], -1))
    counts = np.isfinite(ordered).sum(-1, keepdims=True)
    ranks = (counts - 1).clip(0) * _QUANTILES[:, None]
    low, high = (np.take_along_axis(ordered, whole(ranks).astype(int), -1) for whole in (np.floor, np.ceil))
    return np.where(counts >= fewest, low + ranks % 1 * (high - low), np.nan)[..., 0]


def _nearest(waves: np.ndarray, starts: np.ndarray, stops: np.ndarray, places: np.ndarray) -> np.ndarray:
    return _best(waves, starts, stops, lambda some, row: np.maximum(some[:, 0] - places[row], places[row] - some[:, 1]))


def _best(
    waves: np.ndarray, starts: np.ndarray, stops: np.ndarray, costs: Callable[[np.ndarray, int], np.ndarray]
) -> np.ndarray:
    """Choose for each stretch the wave that reaches into it and has the least `costs(waves, stretch)`."""
    best = np.full((len(starts), 2), np.nan)
    firsts, lasts = np.searchsorted(waves[:, 1], starts, "right"), np.searchsorted(waves[:, 0], stops)
    for row in np.flatnonzero(lasts > firsts).tolist():
        some = waves[firsts[row] : lasts[row]]
        best[row] = some[costs(some, row).argmin()]
    return best
