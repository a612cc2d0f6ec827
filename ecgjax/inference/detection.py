"""Find the beats in one lead, and the spans in which none can be found.

sleepecg's Pan-Tompkins detector proposes beats. It lowers its threshold until it finds something, so it also
reports T waves, noise and beats in a pause, and it overlooks wide ones. Each proposal is therefore weighed against
the complexes around it, and long intervals are searched again.
"""

import warnings
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.signal import find_peaks

from ecgjax.datasets.signals import bandpass, bridge, overlaps, resample
from ecgjax.inference.pieces import pieces
from ecgjax.inference.quality import FAMILIAR, RATE, Unreadable, dead_spans, likeness, merged, noisy_spans, silent_spans

# Short stretches keep the detector's time linear, and keep noise from spoiling its thresholds for long.
_STRETCH_SECONDS, _OVERLAP_SECONDS = 60, 4
_REFRACTORY, _EDGE_SECONDS = 0.2, 0.08
# Shares of the usual complex's height. These and the other thresholds were chosen on MIT-BIH's DS1 records.
_FAINT, _SMALL, _CLEAR, _TALL = 0.13, 0.24, 0.5, 0.8
# An overlooked beat needs this many usual intervals (more if small), seconds to the next beat, and times the noise floor.
_ROOM, _MORE_ROOM, _AHEAD, _ABOVE_FLOOR = 1.05, 1.3, 0.27, 2.1
# A T wave has less than this share of its complex's high frequencies.
_SMOOTH = 0.1


@dataclass(frozen=True, eq=False)
class Beats:
    """`samples` are at the recording's own rate."""

    samples: np.ndarray
    unreadable: Unreadable


def find_beats(x: np.ndarray, fs: float) -> Beats:
    """The beats of `[time]`, whatever its unit, offset and polarity. NaN marks missing samples."""
    samples: list[int] = []
    spans: dict[str, list[np.ndarray]] = defaultdict(list)
    for first, start, stop, last in pieces(len(x), fs):
        found = _in_piece(x[first:last], fs)
        # Two pieces may place a beat on their border a little differently; it must count once.
        earliest = max(start - _EDGE_SECONDS * fs, samples[-1] + _REFRACTORY * fs if samples else 0)
        samples += [sample for sample in (first + found.samples).tolist() if earliest <= sample < stop]
        for reason, at in found.unreadable.by_reason.items():
            clipped = np.clip(first + at, start, stop)
            spans[reason].append(clipped[clipped[:, 1] > clipped[:, 0]])
    return Beats(np.array(samples, np.int64), Unreadable({reason: merged(at) for reason, at in spans.items()}, len(x)))


def _in_piece(x: np.ndarray, fs: float) -> Beats:
    reasons, samples = dead_spans(x, fs) | {"noise": np.empty((0, 2), np.int64)}, np.empty(0, np.int64)
    y, familiar = _normalized(x, fs, merged(reasons.values())), np.empty(0, bool)
    if len(y) > RATE / 2 and y.any():
        beats, familiar, noise = _search(y, merged(reasons.values()) * (RATE / fs))
        reasons["noise"] = np.round(noise * (fs / RATE)).astype(np.int64)
        samples = np.minimum(np.round(beats * (fs / RATE)).astype(np.int64), len(x) - 1)
    known = Unreadable(reasons, len(x))
    # An electrode that comes loose makes a jump, which looks like no other beat and borders on silence or noise.
    loose = merged([reasons["noise"], silent_spans(samples, known, fs)])
    samples = np.unique(samples[familiar | ~overlaps(samples - 0.6 * fs, samples + 0.6 * fs, loose)])
    unreadable = Unreadable(reasons | {"no beats": silent_spans(samples, known, fs)}, len(x))
    return Beats(samples[~overlaps(samples, samples + 1, unreadable.spans)], unreadable)


def _search(y: np.ndarray, blank: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At `RATE`: the beats, which of them look like a neighbour, and the spans of noise."""
    band = bandpass(y, RATE, 5, 28)
    envelope, sharpness = _envelope(band), _envelope(bandpass(y, RATE, 16, 40))
    peaks = find_peaks(np.pad(envelope, 1), distance=_REFRACTORY * RATE)[0] - 1
    noise = np.empty((0, 2), np.int64)
    # Loud noise makes the beats around it look faint, so they are sought again once it is known.
    for _ in range(2):
        blocked = merged([blank, noise])
        proposed, free = _outside(_nearest(peaks, _proposals(y, blocked)), blocked), _outside(peaks, blocked)
        beats = _completed(_confirmed(_with_rivals(proposed, free, envelope), envelope), free, envelope)
        beats = _without_t_waves(beats, y, sharpness)
        alike = likeness(band, beats)
        found = noisy_spans(envelope, beats, alike)
        if not len(found):
            break
        noise = merged([noise, found])
    clear = np.isin(beats, _outside(beats, noise))
    return _apexes(beats[clear], y), alike[clear] >= FAMILIAR, noise


def _normalized(x: np.ndarray, fs: float, dead: np.ndarray) -> np.ndarray:
    """At `RATE`, of about unit size, and with its larger deflections upward."""
    if len(dead):
        x = x.copy()
        for start, stop in dead:
            x[start:stop] = np.nan
    y = resample(bridge(x), fs, RATE)
    if len(y) < 2:
        return y
    y = bandpass(y - y[0], RATE, 1, 40)
    some = y[:: 1 + len(y) // 1_000_000]
    low, high = np.quantile(some, [0.005, 0.995])
    return y / np.float32((high - low or np.ptp(some) or 1) * (1 if high >= -low else -1))


def _envelope(band: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(ndimage.uniform_filter1d(np.square(band), round(0.1 * RATE) | 1)))


def _outside(beats: np.ndarray, blocked: np.ndarray) -> np.ndarray:
    return beats[~overlaps(beats - _EDGE_SECONDS * RATE, beats + _EDGE_SECONDS * RATE, blocked)]


def _proposals(y: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """sleepecg's beats, from each stretch between the blank spans."""
    from sleepecg import detect_heartbeats

    stretch, overlap, found = _STRETCH_SECONDS * RATE, _OVERLAP_SECONDS * RATE, [np.empty(0, np.int64)]
    for first, last in np.concatenate([[0], np.round(blank).ravel(), [len(y)]]).astype(int).reshape(-1, 2):
        for start in range(first, last, stretch):
            begin, stop = max(first, start - overlap), min(last, start + stretch)
            part = y[begin : min(last, stop + overlap)].astype(np.float64)
            if len(part) > RATE / 2 and np.ptp(part) > 1e-9:
                # The detector reads two seconds to set its thresholds, whether or not it was given as many.
                with warnings.catch_warnings(action="ignore"):
                    beats = begin + detect_heartbeats(np.pad(part, (0, max(0, 3 * RATE - len(part))), "edge"), RATE)
                found.append(beats[(beats >= start - 0.1 * RATE) & (beats < stop)])
    return np.concatenate(found)


def _nearest(peaks: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The peaks that are nearest to some place."""
    return np.unique(peaks[np.searchsorted((peaks[1:] + peaks[:-1]) / 2, places)]) if len(peaks) else peaks


def _apexes(beats: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The largest deflection of each complex, upward ones preferred: there a cardiologist would mark it."""
    reach = round(0.06 * RATE)
    near = np.clip(beats[:, None] + np.arange(-reach, reach + 1), 0, len(y) - 1)
    return np.take_along_axis(near, np.maximum(y[near], -0.5 * y[near]).argmax(1)[:, None], 1)[:, 0]


def _running_median(values: np.ndarray, size: int) -> np.ndarray:
    return ndimage.median_filter(values, min(size, len(values) - 1 | 1), mode="reflect")


def _usual_height(beats: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """The height of the complexes around each beat, but never so low that asystole sets its own standard."""
    heights = envelope[beats]
    if len(beats) < 7:
        return np.full(len(beats), np.quantile(heights, 0.75))
    wide = ndimage.percentile_filter(heights, 60, min(601, len(heights) - 1 | 1), mode="reflect")
    return np.maximum(_running_median(heights, 15), 0.4 * wide)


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
        usual = np.append(_running_median(rr, 15), np.median(rr[-7:]))
        t_wave = (before < np.minimum(0.36, 0.6 * usual)) & (height < 0.575 * previous)
        p_wave = (after < np.minimum(0.3, 0.6 * usual)) & (height < 0.4 * following)
        # The weaker of two that are too close together, unless the whole rhythm is that fast.
        closest = np.clip(0.7 * usual, _REFRACTORY, 0.27)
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
    floor = np.repeat(_running_median(envelope[::8], 2 * RATE // 8 | 1), 8)[peaks]
    for _ in range(6):
        if len(beats) < 2:
            break
        slot = np.searchsorted(beats, peaks)
        nearest = np.minimum(slot, len(beats) - 1)
        before = (peaks - np.append(-np.inf, beats)[slot]) / RATE
        after = (np.append(beats, np.inf)[slot] - peaks) / RATE
        usual = _running_median(np.diff(beats) / RATE, 15)[np.minimum(slot, len(beats) - 2)]
        height = envelope[peaks] / _usual_height(beats, envelope)[nearest]
        # A small peak may be a tall T wave, so it counts only where a beat is plainly missing.
        room = before + after > np.where(height > _CLEAR, _ROOM, _MORE_ROOM) * usual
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
    height, sharp = np.abs(y[_apexes(beats, y)]), sharpness[beats]
    wave = (np.diff(beats) < 0.48 * RATE) & (height[1:] < height[:-1]) & (sharp[1:] < _SMOOTH * sharp[:-1])
    suspects, others = beats[1:][wave], np.setdiff1d(beats, beats[1:][wave])
    rr = np.diff(others)
    delayed = np.append(rr > 1.5 * _running_median(rr, 15), False) if len(rr) else np.zeros(1, bool)
    return np.union1d(others, suspects[delayed[np.searchsorted(others, suspects) - 1]])
