"""An example is a window centred on a beat."""

import numpy as np

from ecgjax.examples.cuts import BeatFinder, Cut
from ecgjax.examples.dataset import Dataset, Layout, new_index
from ecgjax.signals.spans import overlaps


class Beat(Cut):
    """The extra `rr` has the seconds since the last beat and until the next. None is measured across a gap."""

    unit = "beat"
    centred = needs_annotations = True

    def examples(self, layout: Layout, x: np.ndarray, fs: float, beats: np.ndarray | None, gaps: np.ndarray) -> Dataset:
        assert beats is not None
        index = new_index(np.minimum(np.round(beats * ((layout.fs or fs) / fs)), len(x) - 1))
        index["sample"] = beats
        rr = np.full((len(beats), 2), np.nan, np.float32)
        rr[1:, 0] = rr[:-1, 1] = np.where(overlaps(beats[:-1], beats[1:], gaps), np.nan, np.diff(beats) / fs)
        return Dataset(layout, x, np.array([0, len(x)]), index, {"rr": rr})

    def fit_to_train(self, starts: np.ndarray, stops: np.ndarray, gaps: np.ndarray, length: int) -> np.ndarray:
        return ~overlaps(starts, stops, gaps) & (starts >= 0) & (stops <= length)

    def beats_in(self, x: np.ndarray, fs: float, layout: Layout, find: BeatFinder) -> np.ndarray:
        return np.array([len(x) // 2])


CUT = Beat()
