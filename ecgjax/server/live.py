"""Label the new signal of all open streams, many of them in one job, each in its turn."""

import asyncio
import sqlite3
from itertools import islice

from ecgjax.server import jobs
from ecgjax.server.failures import as_fault
from ecgjax.server.jobs import Labelled, ModelFacts, StreamExcerpt
from ecgjax.server.labels_so_far import LabelsSoFar
from ecgjax.server.stream import Stream
from ecgjax.server.workers import Worker
from ecgjax.terminal import log

_STREAMS_AT_ONCE = 16
# Older signal, as after a restart, gets only so many excerpts a job, so that it does not hold back the latest.
_OLDER_AT_ONCE = 4
# A batch costs nearly the same when it is empty, so a short queue is given this time to grow.
_GATHER_SECONDS = 0.2


class LiveLabeller:
    def __init__(self, worker: Worker[ModelFacts], labels: LabelsSoFar) -> None:
        self._worker, self._labels = worker, labels
        self._queue: dict[Stream, None] = {}
        self._woken = asyncio.Event()

    def notice(self, stream: Stream) -> None:
        """Give a stream a turn, if it has signal to label."""
        if stream.has_work:
            self._queue.setdefault(stream)
            self._woken.set()

    async def run(self) -> None:
        """Label the streams in two loops, so that the worker has its next job while its last labels are stored."""
        await asyncio.gather(self._label_batches(), self._label_batches())

    async def _label_batches(self) -> None:
        behind = False
        while True:
            if not self._queue:
                self._woken.clear()
                await self._woken.wait()
            if len(self._queue) < _STREAMS_AT_ONCE and not behind:
                await asyncio.sleep(_GATHER_SECONDS)
            batch = self._next_batch()
            behind = any(stream.has_work for stream, _ in batch)
            found = await self._label(batch) if batch else []
            try:
                await self._labels.put([(stream.id, labelled) for stream, labelled in found if stream.is_open])
            except sqlite3.OperationalError as error:
                log.error("Some provisional labels are not kept: %s.", error)
            for stream, _ in batch:
                stream.excerpts_under_way -= 1
                self.notice(stream)

    def _next_batch(self) -> list[tuple[Stream, StreamExcerpt]]:
        streams = list(islice(self._queue, _STREAMS_AT_ONCE))
        for stream in streams:
            del self._queue[stream]
        latest = [(stream, stream.take_excerpt()) for stream in streams if stream.has_work]
        older = ((stream, stream.take_excerpt()) for stream in streams * _OLDER_AT_ONCE if stream.has_work)
        return latest + list(islice(older, _OLDER_AT_ONCE))

    async def _label(self, batch: list[tuple[Stream, StreamExcerpt]]) -> list[tuple[Stream, Labelled]]:
        """Label a batch of streams' excerpts.

        If the job fails, each excerpt is tried alone, so that one stream cannot cost the others their labels.
        """
        streams, excerpts = zip(*batch, strict=True)
        try:
            return list(zip(streams, await self._worker.do(jobs.label_live, list(excerpts)), strict=True))
        except Exception as error:
            if len(batch) > 1:
                return [found for one in batch for found in await self._label([one])]
            if streams[0].is_open and not isinstance(error, FileNotFoundError):  # or it has just been closed
                log.error("A part of a stream has no provisional labels: %s", as_fault(error))
            return []
