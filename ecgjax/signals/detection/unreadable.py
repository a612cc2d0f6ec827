"""Where a recording cannot be read: gaps, flat lines, noise, and stretches without a beat."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ecgjax.signals.spans import overlaps, spans

# Beats are found at one rate, so that the recording's own makes no difference.
RATE = 180
_BRIDGED_SECONDS, _FLAT_SECONDS, _SILENT_SECONDS = 0.025, 1.5, 5.0
_NEIGHBOURS = 7
# A complex stands this many times above the envelope around it, and correlates this well with a neighbour.
_CONTRAST, FAMILIAR = 3.0, 0.9


@dataclass(frozen=True, eq=False)
class Unreadable:
    """For each reason, `[spans, 2]` of samples in a recording of `length`."""

    by_reason: dict[str, np.ndarray]
    length: int

    @cached_property
    def spans(self) -> np.ndarray:
        return np.clip(merged(self.by_reason.values()), 0, self.length)

    def within(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """How many unreadable samples lie between each start and stop."""
        so_far = np.repeat(np.append(0, np.diff(self.spans).cumsum()), 2)[:-1]
        return np.diff(np.interp([starts, stops], np.append(-1, self.spans), so_far), axis=0)[0]

    def reasons(self) -> list[str]:
        """The reasons for each of `spans`."""
        touched = {
            reason: overlaps(self.spans[:, 0], self.spans[:, 1], found) for reason, found in self.by_reason.items()
        }
        return [", ".join(reason for reason in touched if touched[reason][i]) for i in range(len(self.spans))]


def merged(groups: Iterable[np.ndarray]) -> np.ndarray:
    """All spans as one sorted `[spans, 2]`, with those that touch joined."""
    found = np.concatenate(list(groups))
    found = found[np.argsort(found[:, 0])]
    reach = np.maximum.accumulate(found[:, 1])
    new = found[1:, 0] > reach[:-1]
    return np.stack([found[np.append(True, new), 0], reach[np.append(new, True)]], 1) if len(found) else found


def dead_spans(x: np.ndarray, fs: float) -> dict[str, np.ndarray]:
    """Missing samples, unless so few that a line can bridge them, and a signal that does not move at all."""
    gaps, flat = spans(np.isnan(x)), spans(x[1:] == x[:-1]) + np.array([0, 1])
    long_flat = (np.diff(flat)[:, 0] > _FLAT_SECONDS * fs) | (np.diff(flat)[:, 0] == len(x))
    return {"gap": gaps[np.diff(gaps)[:, 0] > _BRIDGED_SECONDS * fs], "flat": flat[long_flat]}


def noisy_spans(envelope: np.ndarray, beats: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """Stretches whose supposed beats neither stand out from the signal around them nor repeat their shape.

    Either is enough for an ECG: a fast ventricular rhythm has no quiet baseline, and ectopic beats differ.
    """
    if not len(beats):
        return np.empty((0, 2), np.int64)
    around = envelope[np.clip(beats[:, None] + np.arange(-0.6 * RATE, 0.6 * RATE, 4).astype(int), 0, len(envelope) - 1)]
    contrast = envelope[beats] / np.maximum(np.quantile(around, 0.3, axis=1), 1e-9)
    noisy = (running_median(contrast) < _CONTRAST) & (running_median(alike) < FAMILIAR)
    # Steady interference repeats perfectly, but its envelope has no peaks.
    noisy |= running_median(contrast) < 1.25
    # Noise has chance peaks, and its edges are blurred by the running median: doubtful beats next to it join it.
    doubtful = noisy | (contrast < _CONTRAST) | (alike < 0.8)
    joined = ndimage.binary_closing(np.pad(ndimage.binary_propagation(noisy, mask=doubtful), 8, "edge"), np.ones(6))
    runs = spans(joined[8:-8])
    # A span reaches to the T wave of the good beat before it, and to the P wave of the one after.
    edges = np.concatenate([[-RATE], beats, [len(envelope) + RATE]])
    starts = np.minimum(edges[runs[:, 0]] + round(0.45 * RATE), beats[runs[:, 0]])
    stops = np.maximum(edges[runs[:, 1] + 1] - round(0.42 * RATE), beats[runs[:, 1] - 1] + 1)
    return np.clip(np.stack([starts, stops], 1), 0, len(envelope))


def silent_spans(beats: np.ndarray, known: Unreadable, fs: float) -> np.ndarray:
    """Long stretches with no beat. They may be asystole or a loose electrode; the signal cannot say which."""
    margin = round(0.45 * fs)
    starts, stops = np.append(0, beats + margin), np.append(beats - margin, known.length)
    unexplained = stops - starts - known.within(starts, stops)
    longest = _SILENT_SECONDS * fs - 2 * margin if len(beats) else 0
    return np.stack([starts, stops], 1)[unexplained > longest]


def running_median(values: np.ndarray, size: int = _NEIGHBOURS) -> np.ndarray:
    return ndimage.median_filter(values, min(size, len(values) - 1 | 1), mode="reflect")


def likeness(band: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Each beat's best correlation with one of the two before or after it."""
    reach, best = round(0.2 * RATE), np.zeros(len(beats))

    def shapes(shift: int) -> np.ndarray:
        windows = band[np.clip(beats[:, None] + shift + np.arange(-reach, reach + 1), 0, len(band) - 1)]
        return windows / np.maximum(np.linalg.norm(windows, axis=1, keepdims=True), 1e-12)

    own = shapes(0)
    for shifted in map(shapes, range(-3, 4)):
        for distance in (1, 2):
            r = np.einsum("bt,bt->b", own[distance:], shifted[:-distance])
            r[beats[distance:] - beats[:-distance] > _SILENT_SECONDS * RATE] = 0
            best[distance:] = np.maximum(best[distance:], r)
            best[:-distance] = np.maximum(best[:-distance], r)
    return best
