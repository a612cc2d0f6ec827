"""Which peaks of the envelope are beats: each is weighed against the complexes and the rhythm around it."""

import numpy as np
from scipy import ndimage

from ecgjax.signals.detection.unreadable import RATE, running_median

# Shares of the usual complex's height. These and the other thresholds were chosen on MIT-BIH's DS1 records.
_FAINT, _SMALL, _CLEAR, _TALL = 0.13, 0.24, 0.5, 0.8
# An overlooked beat needs this many usual intervals around it, seconds to the next beat, and times the noise floor.
_ROOM, _MORE_ROOM, _AHEAD, _ABOVE_FLOOR = 1.05, 1.3, 0.27, 2.1
# A T wave peaks within this time, and has less than this share of its complex's high frequencies.
_T_SECONDS, _SMOOTH = 0.48, 0.1


def weigh(
    proposed: np.ndarray, peaks: np.ndarray, y: np.ndarray, envelope: np.ndarray, sharpness: np.ndarray
) -> np.ndarray:
    """The beats among the `peaks`, starting from those `proposed`. All are at `RATE`."""
    beats = _completed(_confirmed(_with_rivals(proposed, peaks, envelope), envelope), peaks, envelope)
    return _without_t_waves(beats, y, sharpness)


def apexes(beats: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The largest deflection of each complex, upward ones preferred: there a cardiologist would mark it."""
    reach = round(0.06 * RATE)
    near = np.clip(beats[:, None] + np.arange(-reach, reach + 1), 0, len(y) - 1)
    return np.take_along_axis(near, np.maximum(y[near], -0.5 * y[near]).argmax(1)[:, None], 1)[:, 0]


def _usual_height(beats: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """The height of the complexes around each beat, but never so low that asystole sets its own standard."""
    heights = envelope[beats]
    if len(beats) < 7:
        return np.full(len(beats), np.quantile(heights, 0.75))
    wide = ndimage.percentile_filter(heights, 60, min(601, len(heights) - 1 | 1), mode="reflect")
    return np.maximum(running_median(heights, 15), 0.4 * wide)


def _with_rivals(beats: np.ndarray, peaks: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """Add the taller peaks just before or after a proposal, which may be only their P or T wave."""
    places = np.searchsorted(peaks, beats)
    rivals = peaks[np.clip([places - 1, places + 1], 0, len(peaks) - 1)] if len(beats) else beats
    return np.union1d(beats, rivals[(np.abs(rivals - beats) < 0.36 * RATE) & (envelope[rivals] > envelope[beats])])


def _confirmed(beats: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """Drop proposals that are faint, that are the T or P wave of a neighbour, or that the rhythm has no room for."""
    for _ in range(4):
        if len(beats) < 2:
            break
        height = envelope[beats] / _usual_height(beats, envelope)
        rr = np.diff(beats) / RATE
        before, after = np.append(np.inf, rr), np.append(rr, np.inf)
        previous, following = np.append(0, height[:-1]), np.append(height[1:], 0)
        usual = np.append(running_median(rr, 15), np.median(rr[-7:]))
        t_wave = (before < np.minimum(0.36, 0.6 * usual)) & (height < 0.575 * previous)
        p_wave = (after < np.minimum(0.3, 0.6 * usual)) & (height < 0.4 * following)
        # The weaker of two that are too close together, unless the whole rhythm is that fast.
        closest = np.clip(0.7 * usual, 0.2, 0.27)
        crowded = ((before < closest) & (height < previous)) | ((after < closest) & (height < following))
        lesser = height < np.minimum(np.minimum(previous, following), _CLEAR)
        extra = crowded | (lesser & (before + after < 2.2 * usual))
        drop = (height < _FAINT) | ((t_wave | p_wave) & (height < _TALL)) | extra
        if not drop.any():
            break
        beats = beats[~drop]
    return beats


def _completed(beats: np.ndarray, peaks: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """Add the peaks of the envelope that the rhythm has room for, and that stand clear of their surroundings."""
    floor = np.repeat(running_median(envelope[::8], 2 * RATE // 8 | 1), 8)[peaks]
    for _ in range(6):
        if len(beats) < 2:
            break
        slot = np.searchsorted(beats, peaks)
        nearest = np.minimum(slot, len(beats) - 1)
        before = (peaks - np.append(-np.inf, beats)[slot]) / RATE
        after = (np.append(beats, np.inf)[slot] - peaks) / RATE
        usual = running_median(np.diff(beats) / RATE, 15)[np.minimum(slot, len(beats) - 2)]
        height = envelope[peaks] / _usual_height(beats, envelope)[nearest]
        # A small peak soon after a beat may be its T wave, so it counts only where a beat is plainly missing.
        room = (before > _T_SECONDS) | (height > _CLEAR) | (before + after > _MORE_ROOM * usual)
        room &= before + after > _ROOM * usual
        room &= (before > np.minimum(0.36, 0.5 * usual)) & (after > _AHEAD)
        fits = np.flatnonzero(room & (height > _SMALL) & ((envelope[peaks] > _ABOVE_FLOOR * floor) | (height > _TALL)))
        if not len(fits):
            break
        fits = fits[np.argsort(-height[fits], kind="stable")]
        beats = np.union1d(beats, peaks[fits[np.unique(slot[fits], return_index=True)[1]]])
    return beats


def _without_t_waves(beats: np.ndarray, y: np.ndarray, sharpness: np.ndarray) -> np.ndarray:
    """Drop what follows a beat closely, is lower and far smoother, and does not delay the next beat."""
    if len(beats) < 3:
        return beats
    height, sharp = np.abs(y[apexes(beats, y)]), sharpness[beats]
    wave = (np.diff(beats) < _T_SECONDS * RATE) & (height[1:] < height[:-1]) & (sharp[1:] < _SMOOTH * sharp[:-1])
    suspects, others = beats[1:][wave], np.setdiff1d(beats, beats[1:][wave])
    rr = np.diff(others)
    delayed = np.append(rr > 1.5 * running_median(rr, 15), False) if len(rr) else np.zeros(1, bool)
    return np.union1d(others, suspects[delayed[np.searchsorted(others, suspects) - 1]])
