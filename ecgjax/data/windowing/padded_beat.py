"""An example starts at an R peak and ends in zeros, after Kachuee et al. 2018.

Each ten seconds are scaled to 0..1, and 1.2 median intervals are kept from each peak.
"""

from dataclasses import replace

import numpy as np
import scipy

from ecgjax.data.dataset import Dataset, InputSpec
from ecgjax.data.windowing import BeatFinder, Windowing
from ecgjax.data.windowing.beat import BeatWindowing

_SCALED_SECONDS, _KEPT_INTERVALS, _PEAK_LEVEL = 10, 1.2, 0.9


class PaddedBeatWindowing(BeatWindowing):
    """A window is `(signal - offset) / scale`, and zero from `length` on. The rows of a table are so already."""

    centred = needs_annotations = False
    one_lead = scales_itself = True
    needs_context = "the range and the median RR interval of the ten seconds around each beat"
    fit_to_train = Windowing.fit_to_train

    def examples(
        self, spec: InputSpec, x: np.ndarray, fs: float, beats: np.ndarray | None, gaps: np.ndarray
    ) -> Dataset:
        rate = spec.fs or fs
        if beats is None:
            beats = np.round(_tall_peaks(x[:, 0], rate) * (fs / rate)).astype(np.int64)
        examples = super().examples(spec, x, fs, beats, gaps)
        offset, scale = np.zeros((2, len(beats)), np.float32)
        length = np.full(len(beats), spec.window, np.int32)
        stretches = _stretches(x[:, 0], rate)
        stops = np.searchsorted(examples.index["anchor"], np.cumsum([len(stretch) for stretch in stretches]))
        for stretch, rows in zip(stretches, np.split(np.arange(len(beats)), stops), strict=False):
            offset[rows], scale[rows] = stretch.min(), np.ptp(stretch) or 1
            intervals = examples.extras["rr"][rows]
            if np.isfinite(intervals).any():
                kept = round(_KEPT_INTERVALS * np.median(intervals[np.isfinite(intervals)]) * rate)
                length[rows] = min(spec.window, kept)
        return replace(examples, extras=examples.extras | {"offset": offset, "scale": scale, "length": length})

    def inputs(self, dataset: Dataset, rows: np.ndarray, shifts: np.ndarray | int) -> np.ndarray:
        x = super().inputs(dataset, rows, shifts)
        if "scale" not in dataset.extras:
            return x
        offset, scale, length = (dataset.extras[name][rows, None, None] for name in ("offset", "scale", "length"))
        return (x - offset) / scale * (np.arange(x.shape[1])[:, None] < length)

    def lengths(self, examples: Dataset) -> np.ndarray | int:
        return examples.extras.get("length", examples.spec.window)

    def beats_in(self, x: np.ndarray, fs: float, spec: InputSpec, find: BeatFinder) -> np.ndarray:
        """An example of one window starts at its beat. In a longer one, they are sought."""
        return find(x, fs) if len(x) > spec.window else np.array([0])


def _stretches(x: np.ndarray, fs: float) -> list[np.ndarray]:
    size = round(_SCALED_SECONDS * fs)
    return np.split(x, np.arange(size, len(x) - size // 2, size))


def _tall_peaks(x: np.ndarray, fs: float) -> np.ndarray:
    """The beats of a record without annotations."""
    scaled = np.concatenate([(part - part.min()) / (np.ptp(part) or 1) for part in _stretches(x, fs)])
    return scipy.signal.find_peaks(scaled, height=_PEAK_LEVEL, distance=max(1, 0.2 * fs))[0]


WINDOWING = PaddedBeatWindowing()
