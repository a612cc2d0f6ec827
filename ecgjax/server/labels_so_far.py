"""The provisional labels of all open streams. They lie in a scratch database, so memory does not grow with them."""

import asyncio
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from ecgjax.errors import EcgjaxError
from ecgjax.server.jobs import Labelled
from ecgjax.server.span_set import Span, SpanSet

Result = TypeVar("Result")
# Nothing here need survive a crash: the signal does, and is labelled again.
_TABLES = """
    PRAGMA journal_mode = MEMORY;
    PRAGMA synchronous = OFF;
    PRAGMA secure_delete = ON;
    CREATE TABLE rows (stream, sample, label, json, PRIMARY KEY (stream, sample)) WITHOUT ROWID;
    CREATE TABLE beats (stream, sample, interval, PRIMARY KEY (stream, sample)) WITHOUT ROWID;
"""
_IN_SPAN = "WHERE stream = ? AND sample >= ? AND sample < ?"


@dataclass
class Totals:
    """The running sums of one stream.

    `intervals` counts the beats whose distance from the last is known, and `seconds` sums those distances.
    """

    labels: Counter[str] = field(default_factory=Counter)
    beats: int = 0
    intervals: int = 0
    seconds: float = 0.0
    labelled_to: int = 0


class LabelsSoFar:
    """One thread does all the work, so a reader sees rows and totals that agree."""

    def __init__(self, path: Path) -> None:
        try:
            self._database = sqlite3.connect(path, check_same_thread=False)
            self._database.executescript(_TABLES)
        except sqlite3.OperationalError as error:
            raise EcgjaxError(f"cannot write {path}: {error}. Free some space, or choose another --store.") from error
        self._totals: dict[str, Totals] = {}
        self._stretches: dict[str, defaultdict[str, SpanSet]] = {}
        self._thread = ThreadPoolExecutor(1)

    async def put(self, labelled: Sequence[tuple[str, Labelled]]) -> None:
        """Replace the labels that each stream had in a span."""
        await self._in_turn(self._put, labelled)

    async def read(self, stream_id: str, since: int) -> tuple[Totals, str, dict[str, list[Span]]]:
        """The stream's totals, and from the sample `since` on its rows as a JSON list and its stretches by kind."""
        return await self._in_turn(self._read, stream_id, since)

    async def forget(self, stream_id: str) -> None:
        await self._in_turn(self._forget, stream_id)

    async def _in_turn(self, work: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.wrap_future(self._thread.submit(work, *arguments))

    def _put(self, labelled: Sequence[tuple[str, Labelled]]) -> None:
        """Store labels in one transaction, so that a full disk changes neither rows nor totals."""
        changed = {stream_id: self._totals_of(stream_id) for stream_id, _ in labelled}
        with self._database:
            for stream_id, found in labelled:
                self._replace(stream_id, found, changed[stream_id])
        self._totals.update(changed)
        for stream_id, found in labelled:
            own = self._stretches.setdefault(stream_id, defaultdict(SpanSet))
            for kind, some in found.stretches.items():
                own[kind].remove(*found.span)
                for span in some:
                    own[kind].add(*span)

    def _replace(self, stream_id: str, found: Labelled, totals: Totals) -> None:
        span = (stream_id, *found.span)
        self._count(totals, span, -1)
        for table, columns, new in (("rows", "?, ?, ?, ?", found.rows), ("beats", "?, ?, ?", found.beats)):
            self._database.execute(f"DELETE FROM {table} {_IN_SPAN}", span)
            insert = f"INSERT OR REPLACE INTO {table} VALUES ({columns})"
            self._database.executemany(insert, [(stream_id, *row) for row in new])
        self._count(totals, span, +1)
        totals.labelled_to = max(totals.labelled_to, found.span[1])

    def _count(self, totals: Totals, span: tuple[str, int, int], sign: int) -> None:
        for (label,) in self._database.execute(f"SELECT label FROM rows {_IN_SPAN}", span):
            totals.labels[label] += sign
        # SQLite stores NaN as NULL, which `count` and `total` leave out.
        query = f"SELECT count(*), count(interval), total(interval) FROM beats {_IN_SPAN}"
        beats, intervals, seconds = self._database.execute(query, span).fetchone()
        totals.beats += sign * beats
        totals.intervals += sign * intervals
        totals.seconds += sign * seconds

    def _read(self, stream_id: str, since: int) -> tuple[Totals, str, dict[str, list[Span]]]:
        query = (
            "SELECT group_concat(json) FROM (SELECT json FROM rows WHERE stream = ? AND sample >= ? ORDER BY sample)"
        )
        (rows,) = self._database.execute(query, (stream_id, since)).fetchone()
        stretches = {kind: some.after(since) for kind, some in self._stretches.get(stream_id, {}).items()}
        return self._totals_of(stream_id), f"[{rows or ''}]", stretches

    def _totals_of(self, stream_id: str) -> Totals:
        """Copy a stream's totals, so that they can be changed before they are stored."""
        totals = self._totals.get(stream_id, Totals())
        return replace(totals, labels=totals.labels.copy())

    def _forget(self, stream_id: str) -> None:
        self._totals.pop(stream_id, None)
        self._stretches.pop(stream_id, None)
        # On a full disk the rows stay until the process ends, which must not keep a stream from being deleted.
        with suppress(sqlite3.OperationalError), self._database:
            for table in ("rows", "beats"):
                self._database.execute(f"DELETE FROM {table} WHERE stream = ?", (stream_id,))
