"""An example is a beat against its own patient: the median beat, and its timing within the surrounding rhythm.

Shapes and rates differ more between people than between classes, so every measure here is relative.
None needs a label, and none changes with the gain or the polarity of the lead.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ecgjax.examples.cuts import Cut
from ecgjax.examples.cuts.beat import Beat
from ecgjax.examples.dataset import Dataset, Layout
from ecgjax.signals.detection.beats import find_beats
from ecgjax.signals.filters import bandpass, clean

_TEMPLATE_BEATS = 256
_LOCAL_BEATS, _LONG_BEATS = 31, 301


class BeatInContext(Beat):
    """The lead is followed by the patient's median beat, and then by 25 numbers on the beat's timing and shape."""

    one_lead = scales_itself = takes_altered_copies = True
    extra_series, extra_numbers = 1, 25
    fit_to_train = Cut.fit_to_train

    def examples(self, layout: Layout, x: np.ndarray, fs: float, beats: np.ndarray | None, gaps: np.ndarray) -> Dataset:
        examples, rate = super().examples(layout, x, fs, beats, gaps), layout.fs or fs
        index, rr = examples.index, examples.extras["rr"]
        if len(index):
            x = clean(x[:, 0], rate)[:, None]
            context = _beat_context(x[:, 0], rate, index["anchor"], np.isfinite(rr[1:, 0]), layout.window)
        else:
            none = np.empty(0, np.int64)
            context = _Context(none, none, none, np.empty((0, layout.window)), np.empty((0, self.extra_numbers)))
        index["anchor"] = context.centres
        extras = {
            "rr": rr,
            "scale": context.scales.astype(np.float32),
            "median beat": context.template_rows,
            "context": context.features.astype(np.float32),
        }
        return replace(examples, signal=x, extras=extras, tables={"median beat": context.templates.astype(np.float32)})

    def inputs(self, dataset: Dataset, rows: np.ndarray, shifts: np.ndarray | int) -> np.ndarray:
        x = super().inputs(dataset, rows, shifts) / dataset.extras["scale"][rows, None, None]
        median = dataset.tables["median beat"][dataset.extras["median beat"][rows], :, None]
        context = np.broadcast_to(dataset.extras["context"][rows, None], (*x.shape[:2], self.extra_numbers))
        return np.concatenate([x, median, context], -1)

    def beats_in(self, x: np.ndarray, fs: float, layout: Layout) -> np.ndarray:
        return find_beats(x, fs).samples


CUT = BeatInContext()


@dataclass(frozen=True, eq=False)
class _Context:
    """For each beat: its centre, its signed scale, its row of `templates`, and `[beats, features]`."""

    centres: np.ndarray
    scales: np.ndarray
    template_rows: np.ndarray
    templates: np.ndarray
    features: np.ndarray


def _beat_context(x: np.ndarray, fs: float, beats: np.ndarray, known: np.ndarray, window: int) -> _Context:
    """Describe the `beats` of a clean `[time]`. `known` says which of the intervals between them count."""
    centres = _centres(x, fs, beats)
    rr = _intervals(centres / fs, known)
    anchors = np.round(centres).astype(np.int64)
    blocks = np.array_split(np.arange(len(beats)), max(1, round(len(beats) / _TEMPLATE_BEATS)))
    scales, templates, shapes = zip(*(_block(x, fs, anchors[b], rr[b], window) for b in blocks), strict=True)
    rows = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    features = np.column_stack([*_timing(rr), *_shape(np.concatenate(shapes))])
    return _Context(anchors, np.array(scales)[rows], rows, np.stack(templates), features)


def _windows(x: np.ndarray, anchors: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return x[np.clip(anchors[:, None] + offsets, 0, len(x) - 1)]


def _centres(x: np.ndarray, fs: float, beats: np.ndarray) -> np.ndarray:
    """Each complex's centre of energy, on which a detector and a cardiologist agree better than on its peak."""
    band = bandpass(x, fs, 4, 25)
    offsets = np.arange(-round(0.085 * fs), round(0.085 * fs) + 1)
    centres = beats.astype(np.float64)
    for _ in range(2):
        anchors = np.round(centres).astype(np.int64)
        energy = _windows(band, anchors, offsets).astype(np.float64) ** 2
        centres = anchors + energy @ offsets / np.maximum(energy.sum(1), 1e-300)
    return centres


def _intervals(times: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`[beats + 1]`: the interval before each beat and after the last. An unknown one is the local median."""
    measured = np.clip(np.diff(times)[known], 0.2, 3.0)
    if not len(measured):
        return np.full(len(times) + 1, 0.8)
    places = np.flatnonzero(known) + 1
    rr = np.interp(np.arange(len(times) + 1), places, _running_quantile(measured, 50, 9))
    rr[places] = measured
    return rr


def _running_quantile(x: np.ndarray, percent: float, size: int) -> np.ndarray:
    return ndimage.percentile_filter(x, percent, min(size, len(x) - 1 | 1), mode="reflect")


def _timing(rr: np.ndarray) -> list[np.ndarray]:
    """Logarithms of intervals over the usual interval, and of how irregular the rhythm is."""
    log, beats = np.log(rr), len(rr) - 1
    usual = np.log(ndimage.uniform_filter1d(rr, _LONG_BEATS, mode="reflect"))[:beats]
    padded = np.pad(log, 3, mode="reflect")
    nearby = [padded[offset : offset + beats] - usual for offset in range(7)]
    levels = [(50, _LOCAL_BEATS), (85, _LOCAL_BEATS), (50, _LONG_BEATS), (85, _LONG_BEATS), (15, _LONG_BEATS)]
    relative = [log[:beats] - _running_quantile(log, *level)[:beats] for level in levels]
    change = np.abs(np.diff(log))
    # In atrial fibrillation even the calmer intervals differ, and an early beat means nothing.
    unrest = [_running_quantile(change, 30, size) + 0.01 for size in (_LOCAL_BEATS, _LONG_BEATS)]
    surprise = np.arcsinh(relative[0] / unrest[0]) / 2
    return [
        *(4 * np.clip(r, -1, 1) for r in nearby + relative),
        *(np.log(u / 0.03) for u in unrest),
        surprise,
    ]


def _block(
    x: np.ndarray, fs: float, anchors: np.ndarray, rr_before: np.ndarray, window: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """The signed scale and the scaled median beat of some consecutive beats, and how each compares with it."""
    offsets = np.arange(window) - window // 2
    beats = _windows(x, anchors, offsets).astype(np.float64)
    # Ectopic beats are mostly early, so the later half is normal even in bigeminy.
    late = rr_before >= np.median(rr_before)
    template = np.median(beats[late], axis=0)
    qrs, p_wave = np.abs(offsets) <= 0.1 * fs, (offsets >= -0.26 * fs) & (offsets <= -0.07 * fs)
    scale = float(np.ptp(template[qrs]) or 1.0) * (1 if (template[qrs] ** 3).sum() >= 0 else -1)
    beats, template = beats / scale, template / scale

    def likeness(part: np.ndarray) -> np.ndarray:
        a, b = beats[:, part] - beats[:, part].mean(1, keepdims=True), template[part] - template[part].mean()
        return a @ b / np.sqrt((a**2).sum(1) * (b @ b) + 1e-12)

    def against_usual(measure: np.ndarray) -> np.ndarray:
        return np.log(measure + 1e-3) - np.median(np.log(measure[late] + 1e-3))

    size = np.sqrt((beats[:, qrs] ** 2).mean(1))
    width = (size + 1e-3) / (np.sqrt((np.diff(beats[:, qrs]) ** 2).mean(1)) * fs + 1e-3)
    distance = np.sqrt(((beats - template)[:, offsets >= -0.1 * fs] ** 2).mean(1))
    measures = likeness(qrs), likeness(p_wave), *map(against_usual, (size, 100 * width, distance))
    return scale, template.astype(np.float32), np.column_stack(measures)


def _shape(measures: np.ndarray) -> list[np.ndarray]:
    """How the QRS complex and the P wave compare with the median beat's, here and in the beats around."""
    qrs, p_wave, size, width, distance = measures.T
    unlike = np.pad(np.log(1.01 - qrs) / 2 + 1, 1, mode="edge")
    usual_p = [_running_quantile(p_wave, 70, size) for size in (_LOCAL_BEATS, _LONG_BEATS)]
    usual_qrs = _running_quantile(unlike[1:-1], 30, _LOCAL_BEATS)
    return [unlike[:-2], unlike[1:-1], unlike[2:], usual_qrs, p_wave, *usual_p, 2 * size, 3 * width, distance]
