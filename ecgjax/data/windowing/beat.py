"""An example is a window centred on a beat."""

import numpy as np

from ecgjax.data.dataset import Dataset, InputSpec, new_index
from ecgjax.data.windowing import BeatFinder, Windowing
from ecgjax.signals.spans import overlaps


class BeatWindowing(Windowing):
    """The extra `rr` has the seconds since the last beat and until the next. None is measured across a gap."""

    unit = "beat"
    centred = needs_annotations = True

    def examples(
        self, spec: InputSpec, x: np.ndarray, fs: float, beats: np.ndarray | None, gaps: np.ndarray
    ) -> Dataset:
        assert beats is not None
        index = new_index(np.minimum(np.round(beats * ((spec.fs or fs) / fs)), len(x) - 1))
        index["sample"] = beats
        rr = np.full((len(beats), 2), np.nan, np.float32)
        rr[1:, 0] = rr[:-1, 1] = np.where(overlaps(beats[:-1], beats[1:], gaps), np.nan, np.diff(beats) / fs)
        return Dataset(spec, x, np.array([0, len(x)]), index, {"rr": rr})

    def fit_to_train(self, starts: np.ndarray, stops: np.ndarray, gaps: np.ndarray, length: int) -> np.ndarray:
        return ~overlaps(starts, stops, gaps) & (starts >= 0) & (stops <= length)

    def beats_in(self, x: np.ndarray, fs: float, spec: InputSpec, find: BeatFinder) -> np.ndarray:
        return np.array([len(x) // 2])


WINDOWING = BeatWindowing()
