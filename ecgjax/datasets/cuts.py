"""Preprocessing, written once: training and prediction both turn a recording into examples here."""

import numpy as np

from ecgjax.datasets.context import beat_context
from ecgjax.datasets.dataset import Dataset, Layout, new_index
from ecgjax.datasets.signals import bridge, clean, overlaps, resample, spans

# Kachuee et al. 2018 scale each ten seconds to 0..1 and keep 1.2 median intervals from each R peak.
_SCALED_SECONDS, _KEPT_INTERVALS, _PEAK_LEVEL = 10, 1.2, 0.9


def cut(signal: np.ndarray, fs: float, layout: Layout, beats: np.ndarray | None, gaps: np.ndarray) -> Dataset:
    """Unlabelled examples from `[time, leads]` at `fs`: one for each of `beats`, or consecutive segments.

    No interval is measured across `gaps`, which are `[spans, 2]`. Padded beats with no `beats` are found by
    their height.
    """
    rate = layout.fs or fs
    x = np.stack([resample(bridge(lead), fs, rate) for lead in signal.T], 1)
    templates = np.empty((0, layout.window), np.float32)
    if layout.cut == "segment":
        index = new_index(np.arange(len(x) // layout.window) * layout.window, layout.window)
        index["sample"] = np.round(index["anchor"] * (fs / rate))
        return Dataset(layout, x, np.array([0, len(x)]), index, templates)

    if beats is None:
        beats = np.round(_tall_peaks(x[:, 0], rate) * (fs / rate)).astype(np.int64)
    index = new_index(np.minimum(np.round(beats * (rate / fs)), len(x) - 1), layout.window)
    index["sample"] = beats
    known = ~overlaps(beats[:-1], beats[1:], gaps)
    index["rr"][1:, 0] = index["rr"][:-1, 1] = np.where(known, np.diff(beats) / fs, np.nan)
    if layout.cut == "padded-beat":
        _scale_and_trim(index, x[:, 0], rate)
    if layout.cut == "beat-in-context" and len(beats):
        x = clean(x[:, 0], rate)[:, None]
        context = beat_context(x[:, 0], rate, index["anchor"], known, layout.window)
        index["anchor"], index["scale"] = context.centres, context.scales
        index["template"], index["context"], templates = (
            context.template_rows,
            context.features,
            context.templates,
        )
    return Dataset(layout, x, np.array([0, len(x)]), index, templates)


def missing_spans(signal: np.ndarray) -> np.ndarray:
    return spans(np.isnan(signal).any(1))


def extents(examples: Dataset, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the signal in each example of one record starts and stops, at the record's own rate `fs`."""
    ratio = fs / (examples.layout.fs or fs)
    starts = examples.index["sample"] - examples.layout.before * ratio
    return starts, starts + examples.index["length"] * ratio


def _stretches(x: np.ndarray, fs: float) -> list[np.ndarray]:
    size = round(_SCALED_SECONDS * fs)
    return np.split(x, np.arange(size, len(x) - size // 2, size))


def _tall_peaks(x: np.ndarray, fs: float) -> np.ndarray:
    from scipy.signal import find_peaks

    scaled = np.concatenate([(part - part.min()) / (np.ptp(part) or 1) for part in _stretches(x, fs)])
    return find_peaks(scaled, height=_PEAK_LEVEL, distance=max(1, 0.2 * fs))[0]


def _scale_and_trim(index: np.ndarray, x: np.ndarray, fs: float) -> None:
    parts = _stretches(x, fs)
    stops = np.searchsorted(index["anchor"], np.cumsum([len(part) for part in parts]))
    for part, beats in zip(parts, np.split(index, stops), strict=False):
        beats["offset"], beats["scale"] = part.min(), np.ptp(part) or 1
        intervals = beats["rr"][np.isfinite(beats["rr"])]
        if len(intervals):
            beats["length"] = np.minimum(beats["length"], round(_KEPT_INTERVALS * np.median(intervals) * fs))
