"""The model, in three workers: for live labels, for short recordings, and for long ones."""

import asyncio
from collections.abc import Sequence
from functools import partial

from ecgjax.errors import EcgjaxError
from ecgjax.server import jobs, limits
from ecgjax.server.jobs import ModelFacts
from ecgjax.server.workers import Worker
from ecgjax.terminal import log

# Half an hour of MIT-BIH is 2 MB as a record, and 2.6 MB as a stream.
_SHORT_BYTES = 4 << 20
_SHORT_JOB_SECONDS = 300
_WATCH_SECONDS, _RETRY_SECONDS = 1, 30


class ServedModel:
    """The worker for long recordings starts when the first comes, and gets only the time that the others leave."""

    def __init__(self, run: str | None, plugins: Sequence[str]) -> None:
        load = partial(jobs.load, run, plugins)
        self.live_worker = Worker(partial(load, whole_recordings=False), _SHORT_JOB_SECONDS)
        self._short = Worker(partial(load, whole_recordings=True), _SHORT_JOB_SECONDS)
        self._long = Worker(partial(load, whole_recordings=True), limits.HOUR, niceness=10)
        self._ready = asyncio.Event()

    async def start(self) -> None:
        """Load and compile. A run that cannot be served raises an error here."""
        self._facts, _ = await asyncio.gather(self.live_worker.start(), self._short.start())
        self._ready.set()

    async def replace_dead_workers(self) -> None:
        """Replace workers that have died, until cancelled.

        A load balancer sends nothing while `/health` fails, so no request would replace them.
        """
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            for worker in (self.live_worker, self._short):
                try:
                    if not worker.is_ready:
                        await worker.do(int)
                except EcgjaxError as error:
                    log.error("A worker has died, and cannot be replaced: %s", error)
                    await asyncio.sleep(_RETRY_SECONDS)

    @property
    def is_ready(self) -> bool:
        return self._ready.is_set() and self.live_worker.is_ready and self._short.is_ready

    async def facts(self) -> ModelFacts:
        """Give the model's description, once the model is ready."""
        await self._ready.wait()
        return self._facts

    def worker_for(self, size: int) -> Worker[ModelFacts]:
        """Choose the worker for a whole recording of `size` bytes."""
        return self._short if size <= _SHORT_BYTES else self._long
