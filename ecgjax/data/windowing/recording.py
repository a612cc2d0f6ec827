"""An example is a whole recording, of any length.

Training takes a window from anywhere in it. Its score is the mean of the logits of windows that cover it, each
overlapping the last by at least half. One that is shorter than a window is padded with zeros.
"""

from dataclasses import replace

import numpy as np

from ecgjax.data.dataset import Dataset, InputSpec, new_index
from ecgjax.data.windowing import Windowing


class RecordingWindowing(Windowing):
    unit = "record"

    def examples(
        self, spec: InputSpec, x: np.ndarray, fs: float, beats: np.ndarray | None, gaps: np.ndarray
    ) -> Dataset:
        return Dataset(spec, x, np.array([0, len(x)]), new_index(np.array([0])))

    def inputs(self, dataset: Dataset, rows: np.ndarray, shifts: np.ndarray | int) -> np.ndarray:
        spec = dataset.spec
        x = dataset.raw(rows, shifts, spec.window)
        lengths = (dataset.bounds(rows)[1] - dataset.index["anchor"][rows] - shifts).clip(1, spec.window)
        if isinstance(x, np.ndarray) and not spec.standardize and (lengths == spec.window).all():
            return x  # this only spares the host a pass over the batch
        inside = np.arange(spec.window)[:, None] < lengths[:, None, None]
        return _standardized_inside(x, inside) if spec.standardize else x * inside

    def fit_to_train(self, starts: np.ndarray, stops: np.ndarray, gaps: np.ndarray, length: int) -> np.ndarray:
        """Gaps are bridged, since a file must not lose its label over a few samples."""
        return np.ones(len(starts), bool)

    def training_shifts(self, dataset: Dataset, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.integers(_spare(dataset, rows) + 1)

    def windows(self, dataset: Dataset) -> tuple[Dataset, np.ndarray]:
        rows = np.arange(len(dataset))
        if "window" in dataset.extras:  # they are windows already
            return dataset, rows
        spare = _spare(dataset, rows)
        steps = -(-2 * spare // dataset.spec.window)
        segment_ids = np.repeat(rows, steps + 1)
        numbers = np.arange(len(segment_ids)) - np.searchsorted(segment_ids, segment_ids)
        windows = dataset.select(segment_ids)
        windows.index["anchor"] += numbers * spare[segment_ids] // np.maximum(steps, 1)[segment_ids]
        return replace(windows, extras=windows.extras | {"window": numbers}), segment_ids

    def shortest(self, spec: InputSpec) -> int:
        return 1


def _standardized_inside(x: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Scale the samples that are `inside` to zero mean and unit variance in each lead. The others become zeros."""
    count = inside.sum(1, keepdims=True).astype(x.dtype)
    x = (x - x[:, :1]) * inside  # so that a constant window is exactly zero, not rounding noise
    x = (x - x.sum(1, keepdims=True) / count) * inside
    spread = ((x * x).sum(1, keepdims=True) / count) ** 0.5
    return x / (spread + (spread == 0))


def _spare(dataset: Dataset, rows: np.ndarray) -> np.ndarray:
    """Count by how many samples each recording is longer than a window."""
    first, stop = dataset.bounds(rows)
    return np.maximum(stop - first - dataset.spec.window, 0)


WINDOWING = RecordingWindowing()
