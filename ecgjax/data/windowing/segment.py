"""An example is one of the consecutive windows of a record. What is left at its end is not used."""

import numpy as np

from ecgjax.data.dataset import Dataset, InputSpec, new_index
from ecgjax.data.windowing import Windowing


class SegmentWindowing(Windowing):
    unit = "segment"

    def examples(
        self, spec: InputSpec, x: np.ndarray, fs: float, beats: np.ndarray | None, gaps: np.ndarray
    ) -> Dataset:
        index = new_index(np.arange(self.count(len(x), spec.window)) * spec.window)
        index["sample"] = np.round(index["anchor"] * (fs / (spec.fs or fs)))
        return Dataset(spec, x, np.array([0, len(x)]), index)

    def count(self, length: int, window: int) -> int:
        return length // window


WINDOWING = SegmentWindowing()
