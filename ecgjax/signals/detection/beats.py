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

from ecgjax.signals.chunks import chunks
from ecgjax.signals.detection.selection import apexes, weigh
from ecgjax.signals.detection.unreadable import (
    FAMILIAR,
    RATE,
    Unreadable,
    dead_spans,
    likeness,
    merged,
    noisy_spans,
    silent_spans,
)
from ecgjax.signals.filters import bandpass, bridge
from ecgjax.signals.resampling import resample
from ecgjax.signals.spans import overlaps

# Short stretches keep the detector's time linear, and keep noise from spoiling its thresholds for long.
_STRETCH_SECONDS, _OVERLAP_SECONDS = 60, 4
_REFRACTORY, _EDGE_SECONDS = 0.2, 0.08


@dataclass(frozen=True, eq=False)
class Beats:
    """`samples` are at the recording's own rate."""

    samples: np.ndarray
    unreadable: Unreadable


def find_beats(x: np.ndarray, fs: float) -> Beats:
    """The beats of `[time]`, whatever its unit, offset and polarity. NaN marks missing samples."""
    samples: list[int] = []
    spans: dict[str, list[np.ndarray]] = defaultdict(list)
    for first, start, stop, last in chunks(len(x), fs):
        found = _in_chunk(x[first:last], fs)
        # Two chunks may place a beat on their border a little differently; it must count once.
        earliest = max(start - _EDGE_SECONDS * fs, samples[-1] + _REFRACTORY * fs if samples else 0)
        samples += [sample for sample in (first + found.samples).tolist() if earliest <= sample < stop]
        for reason, at in found.unreadable.by_reason.items():
            clipped = np.clip(first + at, start, stop)
            spans[reason].append(clipped[clipped[:, 1] > clipped[:, 0]])
    return Beats(np.array(samples, np.int64), Unreadable({reason: merged(at) for reason, at in spans.items()}, len(x)))


def _in_chunk(x: np.ndarray, fs: float) -> Beats:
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
        beats = weigh(proposed, free, y, envelope, sharpness)
        alike = likeness(band, beats)
        found = noisy_spans(envelope, beats, alike)
        if not len(found):
            break
        noise = merged([noise, found])
    clear = np.isin(beats, _outside(beats, noise))
    return apexes(beats[clear], y), alike[clear] >= FAMILIAR, noise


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
