"""The examples of a long recording, cut one chunk at a time when they are asked for."""

from dataclasses import dataclass

import numpy as np

from ecgjax.examples.cutting import cut
from ecgjax.examples.dataset import Dataset, Layout
from ecgjax.recordings import Recording
from ecgjax.signals.chunks import Chunk, chunks


@dataclass(frozen=True, eq=False)
class ChunkedExamples:
    """`gaps` are the spans in which no beat can be told."""

    recording: Recording
    layout: Layout
    beats: np.ndarray
    gaps: np.ndarray

    @property
    def by_beat(self) -> bool:
        return self.layout.cutting.unit == "beat"

    @property
    def chunks(self) -> list[Chunk]:
        fs, layout = self.recording.fs, self.layout
        return chunks(len(self.recording.signal), fs, None if self.by_beat else layout.window * fs / (layout.fs or fs))

    def of(self, chunk: Chunk) -> Dataset:
        """The windows of one chunk, with `sample` counted from the start of the recording."""
        fs = self.recording.fs
        beats = self.beats[slice(*np.searchsorted(self.beats, (chunk.first, chunk.last)))] - chunk.first
        signal = self.recording.signal[chunk.first : chunk.last]
        windows, _ = cut(signal, fs, self.layout, beats, self.gaps - chunk.first).windows()
        if not self.by_beat:
            windows.index["sample"] = np.round(windows.index["anchor"] * (fs / (self.layout.fs or fs)))
        windows.index["sample"] += chunk.first
        return windows.select((windows.index["sample"] >= chunk.start) & (windows.index["sample"] < chunk.stop))

    def around(self, sample: int) -> Dataset:
        return self.of(next(chunk for chunk in self.chunks if sample < chunk.stop))
