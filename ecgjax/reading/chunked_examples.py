"""The examples of a long recording, cut one chunk at a time when they are asked for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgjax.data.dataset import Dataset, InputSpec
from ecgjax.data.windowing import windows_of_recording
from ecgjax.io.derived_leads import in_columns
from ecgjax.io.recording import Recording
from ecgjax.signals.chunks import Chunk, chunks


@dataclass(frozen=True, eq=False)
class ChunkedExamples:
    """`gaps` are the spans in which no beat can be told. `covariates` are coded, as `[1, channels]`."""

    recording: Recording
    spec: InputSpec
    beats: np.ndarray
    gaps: np.ndarray
    covariates: np.ndarray

    @property
    def by_beat(self) -> bool:
        return self.spec.windowing.unit == "beat"

    @property
    def chunks(self) -> list[Chunk]:
        fs, spec = self.recording.fs, self.spec
        return chunks(len(self.recording.signal), fs, None if self.by_beat else spec.window * fs / (spec.fs or fs))

    def of(self, chunk: Chunk) -> Dataset:
        """The windows of one chunk, with `sample` counted from the start of the recording."""
        fs = self.recording.fs
        beats = self.beats[slice(*np.searchsorted(self.beats, (chunk.first, chunk.last)))] - chunk.first
        signal = self.recording.signal[chunk.first : chunk.last]
        if self.spec.optional_leads:
            signal = in_columns(replace(self.recording, signal=signal), self.spec.leads)
            signal[:, np.isnan(signal).all(0)] = 0
        windows, _ = windows_of_recording(signal, fs, self.spec, beats, self.gaps - chunk.first).windows()
        if not self.by_beat:
            windows.index["sample"] = np.round(windows.index["anchor"] * (fs / (self.spec.fs or fs)))
        windows.index["sample"] += chunk.first
        windows = windows.with_covariates(self.covariates)
        return windows.select((windows.index["sample"] >= chunk.start) & (windows.index["sample"] < chunk.stop))

    @cached_property
    def first(self) -> Dataset:
        """The windows of the first chunk, which are all those of a short recording."""
        return self.around(0)

    def around(self, sample: int) -> Dataset:
        return self.of(next(chunk for chunk in self.chunks if sample < chunk.stop))
