"""Progress bars and the log. Both go to standard error, which leaves standard output to results."""

import html
import importlib
import logging
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

log = logging.getLogger("ecgjax")
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
_COLUMNS = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
# A terminal has one live display, which the bars of all threads share.
_bars, _bars_lock = Progress(*_COLUMNS, console=console, transient=True), threading.Lock()
_held: ContextVar[list[tuple[int, str]] | None] = ContextVar("held", default=None)
_warnings_lock = threading.RLock()
_NOTEBOOK_SECONDS = 0.5


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Show a bar with the time left, on a terminal or in a notebook. Yields a function that advances it."""
    if console.is_jupyter:
        yield _in_notebook(label, total, done)
        return
    if not console.is_terminal:
        yield lambda amount: None
        return
    with _bars_lock:
        task = _bars.add_task(label, total=total, completed=done)
        _bars.start()
    try:
        yield lambda amount: _bars.advance(task, amount)
    finally:
        with _bars_lock:
            if _bars.task_ids == [task]:
                _bars.stop()
            _bars.remove_task(task)


def _in_notebook(label: str, total: int, done: int) -> Callable[[int], None]:
    """Show progress in a notebook, in one bar for all the work of a cell. Rich's own would need ipywidgets."""
    started, first, shown = time.monotonic(), done, 0.0

    def advance(amount: int) -> None:
        nonlocal done, shown
        done += amount
        if time.monotonic() - shown > _NOTEBOOK_SECONDS or done >= total:
            shown, left = time.monotonic(), time_left(started, done - first, max(0, total - done))
            text = f"{label}: {min(1, done / max(total, 1)):.0%}, {left} left"
            page = f'<progress max="{total}" value="{done}"></progress> {html.escape(text)}'
            _cell_display(_notebook().execution_count).update({"text/html": page, "text/plain": text}, raw=True)

    return advance


def _notebook() -> Any:
    return sys.modules["IPython"].get_ipython()


@lru_cache(maxsize=1)
def _cell_display(cell: int) -> Any:
    """The place of the bar in the output of the cell with this number."""
    return importlib.import_module("IPython.display").display({"text/plain": ""}, raw=True, display_id=True)


@contextmanager
def held_back(wanted: bool = True) -> Iterator[list[tuple[int, str]]]:
    """Collect the level and text of each of this thread's messages in the yielded list, in place of logging it.

    If that is not `wanted`, messages are logged at once, also inside a block that holds them.
    """
    messages: list[tuple[int, str]] = []
    token = _held.set(messages if wanted else None)
    try:
        yield messages
    finally:
        _held.reset(token)


def _is_not_held(record: logging.LogRecord) -> bool:
    if (messages := _held.get()) is not None:
        messages.append((record.levelno, record.getMessage()))
    return messages is None


def _is_enabled_for(level: int) -> bool:
    """Messages are held whatever the logger's level, which cannot be lowered for one thread alone."""
    return _held.get() is not None or logging.Logger.isEnabledFor(log, level)


log.addFilter(_is_not_held)
log.isEnabledFor = _is_enabled_for  # type: ignore[method-assign]


@contextmanager
def without_library_warnings() -> Iterator[None]:
    """Python's warning filters belong to the process. Two threads that set them at once would leave them changed."""
    with _warnings_lock, warnings.catch_warnings(action="ignore"):
        yield


def log_again(messages: list[tuple[int, str]]) -> None:
    for level, text in messages:
        log.log(level, "%s", text)


def time_left(started: float, done: int, left: int) -> str:
    """Minutes and seconds that `left` units will take, at the pace since `time.monotonic()` was `started`."""
    minutes, seconds = divmod(round((time.monotonic() - started) * left / max(done, 1)), 60)
    return f"{minutes}:{seconds:02}"
