"""Turn one recording into unlabelled examples, by whichever cut its layout names."""

import numpy as np

from ecgjax.examples.dataset import Dataset, Layout
from ecgjax.signals.filters import bridge
from ecgjax.signals.resampling import resample
from ecgjax.signals.spans import NO_SPANS, spans


def cut(signal: np.ndarray, fs: float, layout: Layout, beats: np.ndarray | None, gaps: np.ndarray) -> Dataset:
    """The examples of `[time, leads]` at `fs`, whose `beats` may be unknown. `gaps` are `[spans, 2]`."""
    return layout.cutting.examples(layout, at_rate(signal, fs, layout.fs or fs), fs, beats, gaps)


def at_rate(signal: np.ndarray, fs: float, rate: float) -> np.ndarray:
    """`[time, leads]` at another rate, with its gaps bridged."""
    if fs == rate and not np.isnan(signal).any():
        return signal.copy()
    return np.stack([resample(bridge(lead), fs, rate) for lead in signal.T], 1)


def missing_spans(signal: np.ndarray) -> np.ndarray:
    missing = np.isnan(signal)
    return spans(missing.any(1)) if missing.any() else NO_SPANS


def extents(examples: Dataset, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the signal in each example of one record starts and stops, at the record's own rate `fs`."""
    layout = examples.layout
    ratio = fs / (layout.fs or fs)
    starts = examples.index["sample"] - layout.before * ratio
    return starts, starts + layout.cutting.lengths(examples) * ratio
