"""Find where the ventricles stand still in a patient who stays connected: P waves go on, or the same slight noise does.

A window that holds nothing else is scaled to those waves or that noise, so the network may take them for beats, or for
a lead that is off. Only the beats of the minutes around tell what they are.
"""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ecgjax.signals.beat_timing import correlations, detrended, running_quantile, windows_at
from ecgjax.signals.spans import NO_SPANS, lengths, merged, spans

_SHORTEST_SECONDS, _REFERENCE_BEATS, _AROUND_BEATS = 3, 16, 201
# A wave is small below this fraction of the usual complex, and like another above this correlation.
_SMALL, _ALIKE = 0.4, 0.7
# Waves that the network takes for beats with this much certainty are left to it.
_SURE = 0.9
_FEWEST_WAVES, _LONGEST_INTERVAL_SECONDS = 4, 1.8
# The network itself tells a shorter silence. In a longer one, the usual second swings by less than this fraction of a
# complex, and the fine noise stays between these multiples of what it was. A lead that is off has far more, or none.
_LONG_SECONDS, _QUIET, _SAME_NOISE = 6, 0.08, (0.03, 2.5)


def standstills(signal: np.ndarray, fs: float, centres: np.ndarray, sureness: np.ndarray) -> tuple[np.ndarray, ...]:
    """The `[spans, 2]` of samples with P waves alone, and those with nothing but the noise of before.

    `centres` are the beats that the network proposes, each with its `sureness`.
    """
    if len(centres) < 2:
        return NO_SPANS, NO_SPANS
    samples = np.round(centres).astype(np.int64)
    heights = np.ptp(windows_at(signal, samples, _offsets(fs)), axis=1)
    tall = samples[heights > _SMALL * running_quantile(heights, 90, _AROUND_BEATS)]
    edges, found, quiet = np.concatenate([[0], tall, [len(signal)]]), [NO_SPANS], [NO_SPANS]
    for at in np.flatnonzero(np.diff(edges) >= _SHORTEST_SECONDS * fs):
        start, stop = edges[at] + round(0.2 * fs), edges[at + 1] - round(0.2 * fs)
        reference = tall[max(0, at - _REFERENCE_BEATS // 2) :][:_REFERENCE_BEATS]
        runs = [NO_SPANS]
        for waves in _runs_of_p_waves(signal, fs, start, stop, reference):
            among = slice(*np.searchsorted(samples, waves[[0, -1]] + [-fs / 10, fs / 10]))
            if (sureness[among] > _SURE).sum() < 0.7 * len(waves):
                reach = 1.3 * np.median(np.diff(waves))
                runs.append(np.array([[waves[0] - reach, waves[-1] + reach]], np.int64))
        found.append(np.clip(merged(runs, apart=_SHORTEST_SECONDS * fs), start, stop))
        sure = (sureness[slice(*np.searchsorted(samples, [start, stop]))] > _SURE).sum()
        if sure < (stop - start) / (_LONG_SECONDS * fs) and _goes_on_quietly(signal, fs, tall[:at], stop):
            quiet.append(np.array([[start, stop if at < len(tall) else len(signal)]]))
    return np.concatenate(found), np.concatenate(quiet)


def _goes_on_quietly(signal: np.ndarray, fs: float, beats: np.ndarray, stop: int) -> bool:
    """Whether the signal from the last of the `beats` to `stop` has no step and no swing, but the noise of before."""
    if len(beats) < _FEWEST_WAVES or stop - beats[-1] < _LONG_SECONDS * fs:
        return False
    beats, second = beats[-_REFERENCE_BEATS:], round(fs)
    height = np.median(np.ptp(windows_at(signal, beats, _offsets(fs)), axis=1))
    seconds = sliding_window_view(signal[beats[-1] + round(0.6 * fs) : stop], second)[:: second // 2]
    swings, noises = np.ptp(seconds, axis=1) / height, np.median(np.abs(np.diff(seconds, 4)), 1)
    before = np.median(np.abs(np.diff(signal[beats[0] : beats[-1]], 4)))
    is_same = _SAME_NOISE[0] * before < np.quantile(noises, 0.1) and np.median(noises) < _SAME_NOISE[1] * before
    return bool(is_same and swings.max() < _SMALL and np.median(swings) < _QUIET)


def _runs_of_p_waves(signal: np.ndarray, fs: float, start: int, stop: int, beats: np.ndarray) -> list[np.ndarray]:
    """The samples of waves that have the shape and the height of the P wave of the `beats`, and keep a steady pace."""
    offsets = _offsets(fs)
    p_wave, qrs = _p_wave(signal, fs, beats), np.median(windows_at(signal, beats, offsets), 0)
    if p_wave is None or np.ptp(p_wave) > _SMALL * np.ptp(qrs):
        return []
    heights = scipy.ndimage.correlate1d(signal[start:stop], p_wave) / (p_wave @ p_wave)
    peaks = start + scipy.signal.find_peaks(heights, (0.4, 2.5), distance=0.35 * fs)[0]
    waves = windows_at(signal, peaks, offsets)
    alike = correlations(detrended(waves), p_wave[None])
    # Complexes at a lower gain can have that height too.
    shifted = (
        correlations(windows_at(signal, peaks + by, offsets), qrs[None]) for by in offsets[np.abs(offsets) < fs / 20]
    )
    are_complexes = np.max(list(shifted), 0) > np.maximum(alike, 0.9) + 0.02
    peaks = peaks[(alike > _ALIKE) & (np.ptp(waves, axis=1) < _SMALL * np.ptp(qrs)) & ~are_complexes]
    pp = np.diff(peaks) / fs
    steady = spans((np.abs(np.log(pp[1:] / pp[:-1])) < 0.2) & (pp[1:] < _LONGEST_INTERVAL_SECONDS))
    runs = [peaks[first : last + 2] for first, last in steady[lengths(steady) + 2 >= _FEWEST_WAVES]]
    runs = [run for run in runs if _stand_out(signal, fs, run)]
    # A short run in a long stretch comes about by chance.
    fill_it = sum(np.ptp(run) for run in runs) > 0.4 * (stop - start)
    return [run for run in runs if fill_it or len(run) >= 2 * _FEWEST_WAVES]


def _p_wave(signal: np.ndarray, fs: float, beats: np.ndarray) -> np.ndarray | None:
    """The median of what comes before the complexes, if they have it in common."""
    each = detrended(windows_at(signal, beats - round(0.17 * fs), _offsets(fs)))
    median = np.median(each, 0)
    return median if len(beats) > 2 and np.median(correlations(each, median[None])) > _ALIKE else None


def _stand_out(signal: np.ndarray, fs: float, waves: np.ndarray) -> bool:
    """Noise swings as much between its peaks as at them."""
    at, between = (
        detrended(windows_at(signal, places, _offsets(fs))) for places in (waves, (waves[1:] + waves[:-1]) // 2)
    )
    return np.median(at.std(1)) > 2 * np.median(between.std(1))


def _offsets(fs: float) -> np.ndarray:
    return np.arange(-round(0.1 * fs), round(0.1 * fs) + 1)
