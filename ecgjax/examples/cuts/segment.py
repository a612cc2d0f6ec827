"""An example is one of the consecutive windows of a record. What is left at its end is not used."""

import numpy as np

from ecgjax.examples.cuts import Cut
from ecgjax.examples.dataset import Dataset, Layout, new_index


class Segment(Cut):
    unit = "segment"

    def examples(self, layout: Layout, x: np.ndarray, fs: float, beats: np.ndarray | None, gaps: np.ndarray) -> Dataset:
        index = new_index(np.arange(self.count(len(x), layout.window)) * layout.window)
        index["sample"] = np.round(index["anchor"] * (fs / (layout.fs or fs)))
        return Dataset(layout, x, np.array([0, len(x)]), index)

    def count(self, length: int, window: int) -> int:
        return length // window


CUT = Segment()
