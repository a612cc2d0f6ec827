"""Judge by its samples whether a channel is an ECG, for files whose names do not say."""

from collections.abc import Sequence

import numpy as np
import scipy

from ecgjax.io.leads import is_ecg, is_other

# A channel that scores less is hardly an ECG.
UNLIKELY = 0.1
# Good enough to tell an ECG from a pulse wave, where a file states no rate.
TYPICAL_RATE = 250.0
_EXCERPTS, _EXCERPT_SECONDS, _BLOCK_SECONDS = 8, 10, 1.5


def ecg_likeness(x: np.ndarray, fs: float) -> float:
    """Score from 0 to 1 how much `[time]` looks like an ECG, by the better of excerpts from its whole length."""
    length = min(len(x), round(_EXCERPT_SECONDS * fs))
    if not fs >= 20 or length < fs:
        return 0.0
    starts = np.unique(np.linspace(0, len(x) - length, min(_EXCERPTS, 2 * len(x) // length)).astype(np.int64))
    return float(np.quantile([_of_excerpt(x[start : start + length], fs) for start in starts], 0.75))


def likely_ecgs(signal: np.ndarray, fs: float, names: Sequence[str]) -> list[int]:
    """The channels of `[time, channels]` that are named as an ECG, or else those that look most like one."""
    if named := [i for i, name in enumerate(names) if is_ecg(name)]:
        return named
    possible = [i for i, name in enumerate(names) if not is_other(name)]
    if len(possible) < 2:
        return possible
    return [possible[i] for i in likeliest([ecg_likeness(signal[:, column], fs) for column in possible])]


def likeliest(scores: Sequence[float]) -> list[int]:
    """The positions of the scores that come near the best. All of them, if none looks like an ECG."""
    best = max(scores)
    return [position for position, score in enumerate(scores) if score >= 0.7 * best or best < UNLIKELY / 10]


def _of_excerpt(x: np.ndarray, fs: float) -> float:
    """The product of five traits, each from 0 to 1. Every other kind of signal lacks at least one."""
    x = x[np.isfinite(x)].astype(np.float64)
    if len(x) < fs or not np.ptp(x):
        return 0.0
    x = (x - np.median(x)) / np.ptp(x)
    top = min(30, 0.45 * fs)
    filters = [scipy.signal.butter(3, (low, top), "bandpass", fs=fs, output="sos") for low in (8, 0.7)]
    qrs, whole = (scipy.signal.sosfiltfilt(sections, x, padlen=int(fs) // 2) for sections in filters)
    envelope = np.sqrt(np.abs(scipy.ndimage.uniform_filter1d(qrs**2, round(0.08 * fs) | 1)))
    height = np.abs(x) / max(_typical_peak(np.abs(x), fs), 1e-9)

    # A pulse wave or breathing has next to no power at the frequencies of a QRS complex.
    sharp = qrs.var() / max(whole.var(), 1e-18) / 0.15
    # Noise and EEG have such power all the time. An ECG has it in bursts, and briefer ones than a muscle has.
    peak = _typical_peak(envelope, fs)
    in_bursts = peak / max(float(np.quantile(envelope, 0.35)), 1e-9) / 2 - 1.25
    bursts = np.flatnonzero(np.diff(envelope > peak / 4, prepend=False, append=False)).reshape(-1, 2)
    brief = 2 - np.median(np.diff(bursts)) / fs / 0.3 if len(bursts) else 0
    # A trigger is either high or low, and a rate or a marker seldom changes.
    graded = ((height > 0.15) & (height < 0.75)).sum() / max((height >= 0.75).sum(), 1)
    changing = np.count_nonzero(np.diff(x)) / (len(x) / fs) / 20
    return float(np.clip([sharp, in_bursts, brief, graded, changing], 0, 1).prod())


def _typical_peak(x: np.ndarray, fs: float) -> float:
    """The median of the maxima of blocks that are long enough to hold a beat."""
    blocks = np.array_split(x, max(1, int(len(x) / fs / _BLOCK_SECONDS)))
    return float(np.median([block.max() for block in blocks]))
