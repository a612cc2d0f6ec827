"""An example is a whole recording, of any length.

Training takes a window from anywhere in it. Its score is the mean of the logits of windows that cover it, each
overlapping the last by at least half. One that is shorter than a window is padded with zeros.
"""

from dataclasses import replace

import numpy as np

from ecgjax.examples.cuts import Cut, standardized
from ecgjax.examples.dataset import Dataset, Layout, new_index


class WholeRecording(Cut):
    unit = "record"

    def examples(self, layout: Layout, x: np.ndarray, fs: float, beats: np.ndarray | None, gaps: np.ndarray) -> Dataset:
        return Dataset(layout, x, np.array([0, len(x)]), new_index(np.array([0])))

    def inputs(self, dataset: Dataset, rows: np.ndarray, shifts: np.ndarray | int) -> np.ndarray:
        layout = dataset.layout
        x = dataset.raw(rows, shifts, layout.window)
        lengths = np.maximum(dataset.bounds(rows)[1] - dataset.index["anchor"][rows] - shifts, 1)
        for row, length in enumerate(lengths):
            if layout.standardize:
                standardized(x[row : row + 1, :length])
            x[row, length:] = 0
        return x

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
        steps = -(-2 * spare // dataset.layout.window)
        owners = np.repeat(rows, steps + 1)
        numbers = np.arange(len(owners)) - np.searchsorted(owners, owners)
        windows = dataset.select(owners)
        windows.index["anchor"] += numbers * spare[owners] // np.maximum(steps, 1)[owners]
        return replace(windows, extras={"window": numbers}), owners

    def shortest(self, layout: Layout) -> int:
        return 1


def _spare(dataset: Dataset, rows: np.ndarray) -> np.ndarray:
    """By how many samples each recording is longer than a window."""
    first, stop = dataset.bounds(rows)
    return np.maximum(stop - first - dataset.layout.window, 0)


CUT = WholeRecording()
