"""All streams: open one, add to it, say how it stands, close it."""

import asyncio
import re
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.leads import canonical, is_other
from ecgjax.reading.classifier import UNREADABLE
from ecgjax.server import jobs
from ecgjax.server.failures import Refusal
from ecgjax.server.labels_so_far import LabelsSoFar, Totals
from ecgjax.server.live import LiveLabeller
from ecgjax.server.served_model import ServedModel
from ecgjax.server.span_set import Span
from ecgjax.server.store import ID_PATTERN, Store
from ecgjax.server.stream import Stream

_SWEEP_SECONDS = 600
# Someone who asks for a stream's labels waits at most so long for those of the signal that has just come.
_PATIENCE_SECONDS = 2


class Closed(Refusal):
    """The stream is closed, and `result` is the file with its answer."""

    def __init__(self, result: Path) -> None:
        super().__init__(409, "this stream is closed, and its signal is deleted. Open another.")
        self._result = result

    async def answer(self) -> str:
        return await asyncio.to_thread(self._result.read_text, "utf-8")


class Streams:
    """The store decides which streams exist. A process takes one up when it is first asked for it."""

    def __init__(self, store: Store, model: ServedModel, scratch: Path) -> None:
        self._store, self._model = store, model
        self._labels = LabelsSoFar(scratch / "labels.sqlite")
        self._live = LiveLabeller(model.live_worker, self._labels)
        self._open: dict[str, Stream] = {}
        self._taking_up = asyncio.Lock()

    async def run(self) -> None:
        """Label and sweep, until cancelled."""
        await asyncio.gather(self._live.run(), self._sweep())

    async def create(self, fs: float, leads: list[str] | None) -> str:
        if (facts := await self._model.facts()).covariates:
            raise Refusal(422, "this model takes covariates, which a stream has not. Send the recording as a file.")
        if leads and not facts.reads_any_leads and list(map(canonical, leads)) != list(map(canonical, facts.leads)):
            raise EcgjaxError(
                f"leads: {facts.name} reads {listing(facts.leads, 12)}, in that order. Leave the key out."
            )
        if leads and len(set(leads)) < len(leads):
            raise EcgjaxError("leads: a name is given twice. Give each lead its own.")
        if leads and (others := [lead for lead in leads if is_other(lead)]):
            raise EcgjaxError(f"leads: {listing(others)} is not the name of an ECG lead. Send only the ECG.")
        return await asyncio.to_thread(self._store.create, fs, tuple(leads or facts.leads))

    async def find(self, stream_id: str) -> Stream:
        """An open stream. For a closed one this raises `Closed`."""
        if not re.fullmatch(ID_PATTERN, stream_id):
            raise _unknown()
        if stream_id not in self._open:
            async with self._taking_up:
                await self._take_up(stream_id)
        return self._open[stream_id]

    async def add(self, stream_id: str, start: int, values: np.ndarray) -> int:
        """Store `[time, leads]`, and return the stream's length."""
        async with self._changing(stream_id) as stream:
            await stream.add(start, values)
        self._live.notice(stream)
        return stream.length

    async def samples(self, stream_id: str, start: int, count: int) -> np.ndarray:
        async with self._changing(stream_id) as stream:
            start = min(start, stream.length)
            return await asyncio.to_thread(stream.signal.read, start, min(start + count, stream.length))

    async def status(self, stream_id: str, since: int) -> str:
        """Give a stream's labels so far, or the result of a closed stream, as JSON."""
        try:
            stream, patience = await self.find(stream_id), time.monotonic() + _PATIENCE_SECONDS
        except Closed as closed:
            return await closed.answer()
        while (stream.has_work or stream.excerpts_under_way) and time.monotonic() < patience:
            await asyncio.sleep(0.05)
        totals, rows, stretches = await self._labels.read(stream_id, since)
        if not stream.is_open:
            return await self.status(stream_id, since)
        fields = {
            "summary": _summary(stream, totals, await self._model.facts()) | _stretches(stretches, stream.signal.fs),
            "provisional": True,
            "length": stream.length,
            "labelled_to": totals.labelled_to,
            "missing": stream.received.gaps(since, stream.length),
        }
        return jobs.with_beats(fields, rows)

    async def close(self, stream_id: str, length: int | None) -> str:
        """The result as JSON. With `length`, the stream ends there, and whatever it lacks of that is a gap."""
        try:
            async with self._changing(stream_id) as stream:
                length = _final_length(stream, length)
                worker = self._model.worker_for(4 * length * len(stream.signal.leads))
                result = await worker.do(jobs.label_stream, stream.signal, length)
                await asyncio.to_thread(self._store.close, stream_id, result)
                await self._forget(stream)
        except Closed as closed:
            return await closed.answer()
        return result

    async def delete(self, stream_id: str) -> None:
        try:
            async with self._changing(stream_id) as stream:
                await asyncio.to_thread(self._store.delete, stream_id)
                await self._forget(stream)
        except Closed:
            await asyncio.to_thread(self._store.delete, stream_id)

    @asynccontextmanager
    async def _changing(self, stream_id: str) -> AsyncIterator[Stream]:
        """An open stream, which nothing else changes meanwhile."""
        stream = await self.find(stream_id)
        async with stream.lock:
            if not stream.signal.path.exists():  # closed or deleted meanwhile, perhaps by another process
                await self._forget(stream)
                raise self._not_open(stream_id)
            yield stream

    async def _take_up(self, stream_id: str) -> None:
        if stream_id in self._open:
            return
        if (signal := self._store.signal_of(stream_id)) is None:
            raise self._not_open(stream_id)
        facts = await self._model.facts()
        if len(signal.leads) != len(facts.leads) and not facts.reads_any_leads:
            raise Refusal(
                409, f"this stream was opened for a model with other leads than {facts.name}. Serve that one."
            )
        self._open[stream_id] = await asyncio.to_thread(Stream, stream_id, signal, facts.segment_seconds)
        self._live.notice(self._open[stream_id])

    def _not_open(self, stream_id: str) -> Refusal:
        result = self._store.result_of(stream_id)
        return _unknown() if result is None else Closed(result)

    async def _forget(self, stream: Stream) -> None:
        stream.is_open = False
        self._open.pop(stream.id, None)
        await self._labels.forget(stream.id)

    async def _sweep(self) -> None:
        while True:
            await asyncio.to_thread(self._store.sweep)
            for stream in [stream for stream in self._open.values() if not stream.signal.path.exists()]:
                await self._forget(stream)
            await asyncio.sleep(_SWEEP_SECONDS)


def _unknown() -> Refusal:
    return Refusal(404, "there is no such stream. It may have been deleted, or idle for too long.")


def _final_length(stream: Stream, stated: int | None) -> int:
    if not stream.length:
        raise EcgjaxError("this stream has no samples. Send some, or delete it.")
    if stated is None:
        return stream.length
    if stated < stream.length:
        raise Refusal(409, f"length is {stated:,}, but samples up to {stream.length:,} have come.")
    stream.check_length(stated)
    return stated


def _summary(stream: Stream, totals: Totals, model: jobs.ModelFacts) -> dict[str, Any]:
    """Summarise a stream in those entries of `predict`'s summary that can be kept as running sums."""
    counts = Counter(dict.fromkeys(model.classes, 0))
    for label, count in (+totals.labels).items():
        for name in filter(None, label.split("|") if model.multilabel else [label]):
            counts[name] += count
    return {
        "model": model.name,
        "fs": stream.signal.fs,
        "lead": ", ".join(stream.signal.leads),
        "leads": stream.signal.leads,
        "duration_s": stream.length / stream.signal.fs,
        "beats": totals.beats,
        "counts": counts,
        "heart_rate": {"mean": 60 * totals.intervals / totals.seconds if totals.intervals else None},
    }


def _stretches(by_kind: dict[str, list[Span]], fs: float) -> dict[str, list[dict[str, Any]]]:
    """The entries `episodes` and `unreadable` of an open stream's summary."""
    found = sorted((start / fs, stop / fs, kind) for kind, some in by_kind.items() for start, stop in some)
    return {
        "episodes": [
            {"kind": kind, "start_s": start, "end_s": stop} for start, stop, kind in found if kind != UNREADABLE
        ],
        "unreadable": [{"start_s": start, "end_s": stop} for start, stop, kind in found if kind == UNREADABLE],
    }
