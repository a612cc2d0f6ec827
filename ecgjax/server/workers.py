"""A process that holds the compiled model and does one job at a time.

A file that crashes a reader or fills the memory thus ends only that process, and a long job does not hold up requests.
"""

import asyncio
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import connection
from multiprocessing.process import BaseProcess
from typing import Any, Generic, TypeVar

from ecgjax.errors import EcgjaxError
from ecgjax.processes import begin_worker
from ecgjax.server.failures import Refusal, as_fault, disk_error

Loaded = TypeVar("Loaded")
Result = TypeVar("Result")


class Worker(Generic[Loaded]):
    """`load` runs first in each new process. A job that takes more than `seconds` is ended."""

    def __init__(self, load: Callable[[], Loaded], seconds: float, niceness: int = 0) -> None:
        self._load, self._seconds, self._niceness = load, seconds, niceness
        self._turn = asyncio.Lock()
        self._pool: ProcessPoolExecutor | None = None
        self._process: BaseProcess | None = None
        self._is_loaded = False

    @property
    def is_ready(self) -> bool:
        """Whether its process has loaded, and has not ended since."""
        return self._is_loaded and self._process is not None and not connection.wait([self._process.sentinel], 0)

    async def start(self) -> Loaded:
        async with self._turn:
            return await self._start()

    async def do(self, job: Callable[..., Result], *arguments: Any) -> Result:
        """Wait for the jobs before it, and start a process if there is none, or if it has died since.

        A process may be killed from outside. So a job is blamed only if a second one dies of it too.
        """
        async with self._turn:
            for _ in range(2):
                if not self.is_ready:
                    await self._start()
                try:
                    return await asyncio.wait_for(self._submit(_guarded, job, *arguments), self._seconds)
                except BrokenProcessPool:
                    self._end()
                except TimeoutError:
                    self._end()
                    limit = f"the limit of {self._seconds:g} s"
                    raise EcgjaxError(f"reading this took more than {limit}. Split it.") from None
        raise EcgjaxError("reading this crashed its process twice: it is damaged, or too large for the memory.")

    async def _start(self) -> Loaded:
        self._end()
        context = multiprocessing.get_context("spawn")
        self._pool = ProcessPoolExecutor(1, context, initializer=_begin, initargs=(self._niceness,))
        try:
            pid = await self._submit(os.getpid)
            self._process = next((child for child in multiprocessing.active_children() if child.pid == pid), None)
            loaded = await self._submit(self._load)
            await self._submit(_fall_silent)
        except BrokenProcessPool:
            raise Refusal(503, "the model's process ended while it was starting. Try again soon.") from None
        except EcgjaxError:
            self._end()
            raise
        self._is_loaded = True
        return loaded

    async def _submit(self, job: Callable[..., Result], *arguments: Any) -> Result:
        assert self._pool is not None
        return await asyncio.wrap_future(self._pool.submit(job, *arguments))

    def _end(self) -> None:
        if self._process is not None:
            self._process.terminate()
        self._pool, self._process, self._is_loaded = None, None, False


def _begin(niceness: int) -> None:
    begin_worker()
    if hasattr(os, "nice"):
        os.nice(niceness)


def _fall_silent() -> None:
    """A format's library may print a warning that quotes a file's header, with the patient's name in it."""
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def _guarded(job: Callable[..., Result], *arguments: Any) -> Result:
    try:
        return job(*arguments)
    except (EcgjaxError, OSError) as error:
        raise disk_error(error) or error from None  # an error's cause does not reach the other process
    except MemoryError:
        raise EcgjaxError("this recording does not fit into the service's memory. Split it.") from None
    except Exception as error:
        raise as_fault(error) from None
