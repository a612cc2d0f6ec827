"""A stream's samples on disk, each at its own place in one file.

A value is a float32 with every bit inverted. What was never written reads as zeros, and so as a NaN that no piece can
hold. The file thus says by itself which samples have come, also after a crash in the middle of a write.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgjax.server.failures import Refusal
from ecgjax.server.span_set import SpanSet
from ecgjax.signals.spans import spans

_STORED = np.dtype("<u4")
_SAMPLES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class SignalFile:
    path: Path
    fs: float
    leads: tuple[str, ...]

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read a span as `[time, leads]`, with NaN for what has not come."""
        bits = self._bits(start, stop)
        missing, values = bits == 0, np.invert(bits, out=bits).view("<f4")
        values[missing] = np.nan  # the usual NaN, so that the result's fingerprint is that of a local run
        return values

    def write(self, start: int, values: np.ndarray) -> None:
        """Put `[time, leads]` on the disk. If one value differs from what is there, none is written."""
        bits, values = self._bits(start, start + len(values)), values.astype("<f4")
        earlier = (~bits).view("<f4")
        differs = (bits != 0) & (earlier != values) & ~(np.isnan(earlier) & np.isnan(values))
        if differs.any():
            sample = start + differs.any(1).argmax()
            raise Refusal(409, f"sample {sample} came before with another value. Nothing of this piece was taken.")
        with self.path.open("r+b") as file:
            file.seek(start * self._sample_bytes)
            file.write((~values.view(_STORED)).tobytes())
            file.flush()
            os.fsync(file.fileno())

    def received(self) -> SpanSet:
        found = SpanSet()
        for first in range(0, self.path.stat().st_size // self._sample_bytes, _SAMPLES_AT_ONCE):
            has_come = self._bits(first, first + _SAMPLES_AT_ONCE).min(1) != 0
            for start, stop in (first + spans(has_come)).tolist():
                found.add(start, stop)
        return found

    @property
    def _sample_bytes(self) -> int:
        return _STORED.itemsize * len(self.leads)

    def _bits(self, start: int, stop: int) -> np.ndarray:
        bits = np.zeros((stop - start, len(self.leads)), _STORED)
        with self.path.open("rb") as file:
            file.seek(start * self._sample_bytes)
            file.readinto(bits.reshape(-1).data)
        return bits
