"""An example is a beat against its own patient: the median beat, and its timing within the surrounding rhythm.

Shapes and rates differ more between people than between classes, so every feature here is relative.
None needs a label, and none changes with the gain or the polarity of the lead.
"""

from dataclasses import dataclass, replace

import numpy as np

from ecgjax.data.dataset import Dataset, InputSpec
from ecgjax.data.windowing import BeatFinder, Windowing
from ecgjax.data.windowing.beat import BeatWindowing
from ecgjax.signals.beat_timing import (
    LOCAL_BEATS,
    LONG_BEATS,
    centres_of_energy,
    filled_intervals,
    running_quantile,
    timing_features,
    windows_at,
)
from ecgjax.signals.filters import clean

_TEMPLATE_BEATS = 256
# The 15 of `timing_features`, and then those of `_shape` that describe the beat itself.
_NUMBERS_OF = {"timing": tuple(range(15)), "QRS": (16, 22, 23, 24), "P": (19,)}


class BeatInContextWindowing(BeatWindowing):
    """The lead is followed by the patient's median beat, and then by 25 numbers on the beat's timing and shape."""

    one_lead = scales_itself = takes_variants = True
    extra_series, extra_numbers = 1, 25
    needs_context = "the patient's median beat and the rhythm around each beat"
    fit_to_train = Windowing.fit_to_train

    def examples(
        self, spec: InputSpec, x: np.ndarray, fs: float, beats: np.ndarray | None, gaps: np.ndarray
    ) -> Dataset:
        examples, rate = super().examples(spec, x, fs, beats, gaps), spec.fs or fs
        index, rr = examples.index, examples.extras["rr"]
        if len(index):
            x = clean(x[:, 0], rate)[:, None]
            context = _beat_context(x[:, 0], rate, index["anchor"], np.isfinite(rr[1:, 0]), spec.window)
        else:
            none = np.empty(0, np.int64)
            context = _Context(none, none, none, np.empty((0, spec.window)), np.empty((0, self.extra_numbers)))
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
        xp = x.__array_namespace__()
        context = xp.broadcast_to(dataset.extras["context"][rows, None], (*x.shape[:2], self.extra_numbers))
        return xp.concatenate([x, median, context], -1)

    def numbers_of(self, name: str) -> tuple[int, ...]:
        return _NUMBERS_OF.get(name, ())

    def beats_in(self, x: np.ndarray, fs: float, spec: InputSpec, find: BeatFinder) -> np.ndarray:
        return find(x, fs)


WINDOWING = BeatInContextWindowing()


@dataclass(frozen=True, eq=False)
class _Context:
    """The context of each beat: its centre, its signed scale, its row of `templates`, and `[beats, features]`."""

    centres: np.ndarray
    scales: np.ndarray
    template_rows: np.ndarray
    templates: np.ndarray
    features: np.ndarray


def _beat_context(x: np.ndarray, fs: float, beats: np.ndarray, known: np.ndarray, window: int) -> _Context:
    """Describe the `beats` of a clean `[time]`. `known` says which of the intervals between them count."""
    centres = centres_of_energy(x, fs, beats)
    rr = filled_intervals(centres / fs, known)
    anchors = np.round(centres).astype(np.int64)
    blocks = np.array_split(np.arange(len(beats)), max(1, round(len(beats) / _TEMPLATE_BEATS)))
    scales, templates, shapes = zip(*(_block(x, fs, anchors[b], rr[b], window) for b in blocks), strict=True)
    rows = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    features = np.column_stack([*timing_features(rr), *_shape(np.concatenate(shapes))])
    return _Context(anchors, np.array(scales)[rows], rows, np.stack(templates), features)


def _block(
    x: np.ndarray, fs: float, anchors: np.ndarray, rr_before: np.ndarray, window: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """The signed scale and the scaled median beat of some consecutive beats, and how each compares with it."""
    offsets = np.arange(window) - window // 2
    beats = windows_at(x, anchors, offsets).astype(np.float64)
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
    features = likeness(qrs), likeness(p_wave), *map(against_usual, (size, 100 * width, distance))
    return scale, template.astype(np.float32), np.column_stack(features)


def _shape(features: np.ndarray) -> list[np.ndarray]:
    """How the QRS complex and the P wave compare with the median beat's, here and in the beats around."""
    qrs, p_wave, size, width, distance = features.T
    unlike = np.pad(np.log(1.01 - qrs) / 2 + 1, 1, mode="edge")
    usual_p = [running_quantile(p_wave, 70, size) for size in (LOCAL_BEATS, LONG_BEATS)]
    usual_qrs = running_quantile(unlike[1:-1], 30, LOCAL_BEATS)
    return [unlike[:-2], unlike[1:-1], unlike[2:], usual_qrs, p_wave, *usual_p, 2 * size, 3 * width, distance]
