"""An example is some seconds of one lead, filtered and scaled so that unit, offset and polarity do not matter."""

import numpy as np

from ecgjax.data.dataset import InputSpec
from ecgjax.data.windowing.segment import SegmentWindowing
from ecgjax.signals.filters import bandpass

_BAND = 0.5, 40
# Nearly every such stretch holds a beat, so its peak is that of a QRS complex.
_PEAK_SECONDS = 2
# In JAX the filter is a square matrix, whose side is the window.
_LONGEST_TRACED = 4096


class StripWindowing(SegmentWindowing):
    """The last window of a record is filled up with its last sample, so a record of any length gives an example."""

    one_lead = any_lead = scales_itself = takes_augmented_hours = True

    def count(self, length: int, window: int) -> int:
        return -(-length // window)

    def scaled(self, spec: InputSpec, x: np.ndarray) -> np.ndarray:
        assert spec.fs is not None
        return scaled(super().scaled(spec, x)[..., 0], spec.fs)[..., None]

    def traceable(self, spec: InputSpec) -> bool:
        return spec.window <= _LONGEST_TRACED

    def fit_to_train(self, starts: np.ndarray, stops: np.ndarray, gaps: np.ndarray, length: int) -> np.ndarray:
        """Gaps are bridged. Some monitors drop a few samples at the top of every tall wave."""
        return np.ones(len(starts), bool)

    def shortest(self, spec: InputSpec) -> int:
        return 1


def scaled(x: np.ndarray, fs: float) -> np.ndarray:
    """Scale `[windows, time]` so that the usual peak is near 1, and the larger deflections point upward.

    `arcsinh` leaves the beats nearly as they are, and keeps an artefact of a hundred times their height in range.
    """
    xp, x = x.__array_namespace__(), _filtered(x - x[:, :1], fs)
    stretches = xp.array_split(xp.abs(x), max(1, round(x.shape[1] / fs / _PEAK_SECONDS)), axis=1)
    peaks = xp.sort(xp.stack([stretch.max(1) for stretch in stretches], 1))
    # A stretch that lies past the record's end, or in a gap, has only the filter's ringing.
    live = (peaks >= 0.002 * peaks[:, -1:]).sum(1, keepdims=True)
    usual = xp.take_along_axis(peaks, peaks.shape[1] - (live + 1) // 2, 1)
    x = xp.arcsinh(2 * x / xp.where(usual > 0, usual, 1))
    return xp.where((x * x * x).sum(1, keepdims=True) < 0, -x, x)


def _filtered(x: np.ndarray, fs: float) -> np.ndarray:
    if isinstance(x, np.ndarray):
        return bandpass(x, fs, *_BAND)
    # JAX cannot trace SciPy. But the filter is linear, so it is a product with its response to each single sample.
    responses = bandpass(np.eye(x.shape[1]), fs, *_BAND).astype(np.float32)
    return x.__array_namespace__().matmul(x, responses, precision="highest")


WINDOWING = StripWindowing()
