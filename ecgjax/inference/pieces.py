"""A long recording is worked through an hour at a time, so that memory does not grow with its length."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgjax.datasets.cuts import cut
from ecgjax.datasets.dataset import Dataset, Layout
from ecgjax.recordings import Recording

_SECONDS = 3600
# Filters, thresholds and the long-run rhythm all look this far beyond a piece.
_MARGIN_SECONDS = 180


class Piece(NamedTuple):
    """Results count from `start` to `stop`; the signal is read from `first` to `last`."""

    first: int
    start: int
    stop: int
    last: int


def pieces(length: int, fs: float, unit: float | None = None) -> list[Piece]:
    """With a `unit` of samples, each piece is a whole number of those, and has no margin."""
    size = _SECONDS * fs if unit is None else max(1, round(_SECONDS * fs / unit)) * unit
    margin = round(_MARGIN_SECONDS * fs) if unit is None else 0
    starts = [round(number * size) for number in range(max(1, round(length / size)))]
    bounds = zip(starts, [*starts[1:], length], strict=True)
    return [Piece(max(0, start - margin), start, stop, min(length, stop + margin)) for start, stop in bounds]


@dataclass(frozen=True, eq=False)
class Examples:
    """The examples of a recording, cut when they are asked for. `gaps` are its unreadable spans."""

    recording: Recording
    layout: Layout
    beats: np.ndarray
    gaps: np.ndarray

    @property
    def pieces(self) -> list[Piece]:
        fs, layout = self.recording.fs, self.layout
        segment = layout.window * fs / (layout.fs or fs) if layout.cut == "segment" else None
        return pieces(len(self.recording.signal), fs, segment)

    def of(self, piece: Piece) -> Dataset:
        """The examples of one piece, with `sample` counted from the start of the recording."""
        beats = self.beats[slice(*np.searchsorted(self.beats, (piece.first, piece.last)))] - piece.first
        signal = self.recording.signal[piece.first : piece.last]
        examples = cut(signal, self.recording.fs, self.layout, beats, self.gaps - piece.first)
        examples.index["sample"] += piece.first
        return examples.select((examples.index["sample"] >= piece.start) & (examples.index["sample"] < piece.stop))

    def around(self, sample: int) -> Dataset:
        return self.of(next(piece for piece in self.pieces if sample < piece.stop))
