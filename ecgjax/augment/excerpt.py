"""A stretch of one lead with its dense labels, which each augmentation keeps true."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ecgjax.datasets.dense_labels import BEAT_SECONDS, BEATS
from ecgjax.signals.filters import bandpass
from ecgjax.signals.spans import spans

NO_BEAT = BEATS.bits("none")


class AnnotatedBeats(NamedTuple):
    """The sample of each beat, and the classes that it may have, as bits."""

    samples: np.ndarray
    classes: np.ndarray


@dataclass(frozen=True, eq=False)
class LabelledExcerpt:
    """All arrays are `[time]`. The labels are bits, as in `Dataset.position_labels`."""

    signal: np.ndarray
    fs: float
    beats: np.ndarray
    rhythm: np.ndarray
    noise: np.ndarray

    @property
    def seconds(self) -> float:
        return len(self.signal) / self.fs

    def annotated_beats(self) -> AnnotatedBeats:
        samples = spans((self.beats > 0) & (self.beats & NO_BEAT == 0)).sum(1) // 2
        return AnnotatedBeats(samples, self.beats[samples])


def dense_beat_labels(beats: AnnotatedBeats, length: int, fs: float) -> np.ndarray:
    """Label `length` samples with the class of each beat near it, and with no beat elsewhere."""
    labels, reach = np.full(length, NO_BEAT, np.uint8), round(BEAT_SECONDS * fs)
    labels[np.clip(beats.samples[:, None] + np.arange(-reach, reach), 0, length - 1)] = beats.classes[:, None]
    return labels


def qrs_band(x: np.ndarray, fs: float) -> np.ndarray:
    return bandpass(x - x[0], fs, 4, 30)


def swings(x: np.ndarray, fs: float) -> np.ndarray:
    """Measure the swing from trough to peak around each sample, within the time and the band of a QRS complex."""
    band, size = qrs_band(x, fs), round(0.14 * fs) | 1
    return ndimage.maximum_filter1d(band, size) - ndimage.minimum_filter1d(band, size)


def qrs_height(x: np.ndarray, fs: float) -> float:
    """The usual swing of a QRS complex: the median of the largest in each two seconds."""
    largest = np.maximum.reduceat(swings(x, fs), np.arange(0, len(x), round(2 * fs)))
    return float(np.median(largest)) or 1.0


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def drift(length: int, apart: float, rng: np.random.Generator) -> np.ndarray:
    """Draw `length` samples that wander between standard normal values, which lie so many samples `apart`."""
    knots = np.arange(0, length + apart, apart)
    return np.interp(np.arange(length), knots, rng.standard_normal(len(knots))).astype(np.float32)


def some_span(rng: np.random.Generator, length: int, size: float) -> slice:
    """About `size` of `length` places. The first and the last are as likely to be among them as any other."""
    start = int(rng.integers(1 - round(size), length))
    return slice(max(start, 0), min(start + round(size), length))
