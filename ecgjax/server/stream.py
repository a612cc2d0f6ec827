"""One open stream: which of its samples have come, and which of those wait for labels."""

import asyncio
import math

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.server import limits
from ecgjax.server.jobs import StreamExcerpt
from ecgjax.server.signal_file import SignalFile
from ecgjax.server.span_set import SpanSet

# A beat's label needs the next beat, so it waits for so much signal.
TRAIL_SECONDS = 1.5
# With the trail and the new signal, this fills one window of the default model's first stage. On validation records,
# two or three windows agreed no better with the final labels.
CONTEXT_SECONDS = 13
_LEAST_BEFORE_SECONDS, _LONGEST_SECONDS = 5, 60


class Stream:
    """`segment_seconds` is the window of a model of segments. Whoever changes the stream holds its `lock`."""

    def __init__(self, stream_id: str, signal: SignalFile, segment_seconds: float | None) -> None:
        self.id, self.signal, self.lock = stream_id, signal, asyncio.Lock()
        self.received, self.is_open = signal.received(), True
        # The excerpts that were taken, and whose labels are not yet stored.
        self.excerpts_under_way = 0
        self._missing = self._missing_between(0, self.length)
        # Labels are made for whole steps: any number of samples, or whole segments.
        self._by_beat = segment_seconds is None
        self._step = 1 if segment_seconds is None else math.ceil(round(segment_seconds * signal.fs, 6))
        self._trail = self._samples(TRAIL_SECONDS) if self._by_beat else 0
        self._unlabelled = SpanSet()
        self._mark(0, self.length)

    @property
    def length(self) -> int:
        return self.received.end

    def check_length(self, length: int, adding: int = 0) -> None:
        """Refuse to grow to `length`, if `adding` new samples would leave the stream too long or too empty."""
        longest = limits.longest_stream(self.signal.fs, len(self.signal.leads))
        if length > longest:
            raise EcgjaxError(f"the stream would have {length:,} samples; its limit is {longest:,}. Open another.")
        missing, most = self._missing + max(length - self.length, 0) - adding, round(limits.MISSING_FRACTION * longest)
        if missing > most:
            raise EcgjaxError(f"the stream would lack {missing:,} samples; its limit is {most:,}. Check the offset.")

    async def add(self, start: int, values: np.ndarray) -> None:
        """Take `[time, leads]`. When this returns, they are on the disk."""
        stop = start + len(values)
        new = self._missing_between(start, stop)
        self.check_length(stop, new)
        if len(self.received) >= limits.GAPS and self._missing_between(start - 1, stop + 1) == len(values) + 2:
            raise EcgjaxError(f"the stream has {limits.GAPS:,} gaps, which is the limit. Fill some, or open another.")
        await asyncio.to_thread(self.signal.write, start, values)
        self._missing += max(stop - self.length, 0) - new
        self.received.add(start, stop)
        if new:
            self._mark(start, stop)

    @property
    def has_work(self) -> bool:
        return self.is_open and self._unlabelled.last_before(self._ready_to) is not None

    def take_excerpt(self) -> StreamExcerpt:
        """The latest signal that waits for labels. Its size is bounded, however long the stream is."""
        waiting = self._unlabelled.last_before(self._ready_to)
        assert waiting is not None
        most = max(self._samples(_LONGEST_SECONDS) // self._step, 1) * self._step
        start, stop = max(waiting[0], waiting[1] - most), waiting[1]
        self._unlabelled.remove(start, stop)
        self.excerpts_under_way += 1
        if not self._by_beat:
            return StreamExcerpt(self.signal, (start, stop), (start, stop))
        last = stop + self._trail
        first = min(last - math.floor(CONTEXT_SECONDS * self.signal.fs), start - self._samples(_LEAST_BEFORE_SECONDS))
        return StreamExcerpt(self.signal, (start, stop), (max(first, 0), last))

    @property
    def _ready_to(self) -> int:
        return (self.length - self._trail) // self._step * self._step

    def _mark(self, start: int, stop: int) -> None:
        """New samples also change the labels of the beats beside them."""
        start, stop = max(start - 2 * self._trail, 0), stop + self._trail
        self._unlabelled.add(start // self._step * self._step, -(-stop // self._step) * self._step)

    def _missing_between(self, start: int, stop: int) -> int:
        return sum(last - first for first, last in self.received.gaps(start, stop))

    def _samples(self, seconds: float) -> int:
        return round(seconds * self.signal.fs)
