"""Progress bars and the log. Both go to standard error, which leaves standard output to results."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

log = logging.getLogger("ecgjax")
console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Show a bar with the time left, on a terminal. Yields a function that advances it."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    hidden = not console.is_terminal
    with Progress(*columns, TimeRemainingColumn(), console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def held_back() -> Iterator[list[tuple[int, str]]]:
    """Collect the level and text of each message in the yielded list, in place of logging it."""
    messages: list[tuple[int, str]] = []
    level = log.level

    def collect(record: logging.LogRecord) -> bool:
        messages.append((record.levelno, record.getMessage()))
        return False

    log.filters.insert(0, collect)
    log.setLevel(logging.INFO)
    try:
        yield messages
    finally:
        log.removeFilter(collect)
        log.setLevel(level)


def log_again(messages: list[tuple[int, str]]) -> None:
    for level, text in messages:
        log.log(level, "%s", text)


def time_left(started: float, done: int, left: int) -> str:
    """Minutes and seconds that `left` units will take, at the pace since `time.monotonic()` was `started`."""
    minutes, seconds = divmod(round((time.monotonic() - started) * left / max(done, 1)), 60)
    return f"{minutes}:{seconds:02}"
