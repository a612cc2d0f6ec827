"""Work on several cores: maps over threads and over processes, and the start of a worker process."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from ecgjax.errors import EcgjaxError, options_are_flags, options_as_flags

Item = TypeVar("Item")
Result = TypeVar("Result")
# There is a worker for each core, so each keeps to one thread. None may take an accelerator from its parent.
_WORKER_VARIABLES = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "JAX_PLATFORMS": "cpu"}


def in_threads(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Generator[Result]:
    """Map a function over items in order, in several threads. NumPy, SciPy and XLA release the interpreter's lock.

    Only one further item is taken ahead, so memory does not grow with their number.
    """
    with ThreadPoolExecutor(threads) as pool:
        yield from _in_order(pool, function, items, threads)


def in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], start_seconds: float, most_workers: int | None = None
) -> Generator[Result]:
    """Map a function over items in order, and change to processes once the items left would repay starting them.

    Unlike those of `multiprocessing`, loky's workers do not run the caller's script again.
    """
    import loky

    workers = min(loky.cpu_count(), most_workers or len(items))
    for done, item in enumerate(items, 1):
        started = time.monotonic()
        result = function(item)
        seconds_left = (time.monotonic() - started) * (len(items) - done)
        yield result
        if done > 1 and seconds_left * (1 - 1 / workers) > start_seconds:  # the first item also pays for imports
            break
    else:
        return
    given = os.getpid(), function, options_are_flags()
    pool = loky.ProcessPoolExecutor(workers, initializer=_take_function, initargs=given, env=_WORKER_VARIABLES)
    try:
        yield from _in_order(pool, _call, items[done:], 2 * workers)
    except BrokenExecutor:
        raise EcgjaxError("a worker process was killed, perhaps for lack of memory. Repeat the command.") from None
    finally:
        pool.shutdown(kill_workers=True)


def _in_order(pool: Executor, function: Callable[[Item], Result], items: Iterable[Item], most: int) -> Iterator[Result]:
    ahead: deque[Future[Result]] = deque()
    for item in items:
        ahead.append(pool.submit(function, item))
        if len(ahead) > most:
            yield ahead.popleft().result()
    while ahead:
        yield ahead.popleft().result()


# In a worker of `in_processes`: its function, which is sent only once, and whether errors name options as flags.
_task: tuple[Callable[[Any], Any], bool]


def _take_function(parent: int, function: Callable[[Any], Any], as_flags: bool) -> None:
    global _task
    begin_worker(parent)
    _task = function, as_flags


def _call(item: Any) -> Any:
    function, as_flags = _task
    with options_as_flags(as_flags):
        return function(item)


def begin_worker(parent: int | None = None) -> None:
    """Prepare a worker process, which ends with its `parent`. One of `multiprocessing` knows its own."""
    # Workers may share one GPU, of which JAX would give three quarters to the first.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent ends its workers
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def end_workers() -> None:
    for process in multiprocessing.active_children():
        process.kill()


def _end_with(parent: int | None) -> None:
    if parent is None and (known := multiprocessing.parent_process()):
        known.join()
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
