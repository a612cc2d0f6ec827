"""The exceptions that reach a user, and wording shared by their messages."""

import difflib
from collections.abc import Iterable


class EcgjaxError(Exception):
    """Bad input. The message names the file or key, the cause and the remedy."""


class Diverged(EcgjaxError):
    """The loss of a training is no longer finite."""


class Stopped(BaseException):
    """A training or the service was told to stop by `signal`, and has saved its state."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message)
        self.signal = signal


def listing(names: Iterable[object], most: int = 24) -> str:
    """Join names with commas, cutting a long list short."""
    items = [str(name)[:60] for name in names]
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def suggestion(wrong: str, choices: Iterable[str], prefix: str = "") -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    choices = list(choices)
    if close := difflib.get_close_matches(wrong, choices, n=1, cutoff=0.7):
        return f"Did you mean {prefix}{close[0]}?"
    return f"Choose from {listing(choices)}."
