"""Answer some questions in a second thread, so that one computes while another compiles or is in NumPy."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
_given_up: ContextVar[Event | None] = ContextVar("given_up", default=None)


class SecondThread:
    """Works through its jobs in order. Without a pool, each waits until its result is asked for."""

    def __init__(self, pool: ThreadPoolExecutor | None) -> None:
        self._pool = pool

    def start(self, job: Callable[[], T]) -> Callable[[], T]:
        """A function that gives the job's result. It does the job itself, if the thread has not come to it yet."""
        if self._pool is None:
            return job
        future = self._pool.submit(job)
        return lambda: job() if future.cancel() else future.result()


@contextmanager
def second_thread(wanted: bool) -> Iterator[SecondThread]:
    """Run jobs in a second thread, within this context.

    If the block ends early, as by Ctrl-C, the job in hand ends at its next `stop_if_given_up`.
    """
    if not wanted:
        yield SecondThread(None)
        return
    given_up = Event()
    pool = ThreadPoolExecutor(1, initializer=_given_up.set, initargs=(given_up,))
    with threadpool_limits(1, "blas"):  # NumPy's own threads spin while they wait, on cores that are now in use
        try:
            yield SecondThread(pool)
        finally:
            given_up.set()
            pool.shutdown(cancel_futures=True)


def stop_if_given_up() -> None:
    if (given_up := _given_up.get()) and given_up.is_set():
        raise CancelledError
