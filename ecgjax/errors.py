"""The exceptions that reach a user, and wording shared by their messages."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

WINDOWS_PATH = (
    "In double quotes a backslash starts an escape. Write a Windows path in single quotes, "
    "as in 'C:\\data\\ecg', or with forward slashes."
)
# This is for the whole process, since a command's other threads raise errors too.
_options_are_flags = False


class EcgjaxError(Exception):
    """Bad input. The message names the file or key, the cause and the remedy.

    Example:
        >>> ecgjax.read_recording("absent.edf")
        Traceback (most recent call last):
        ecgjax.errors.EcgjaxError: absent.edf does not exist.
    """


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


@contextmanager
def options_as_flags(wanted: bool = True) -> Iterator[None]:
    """Make messages name options as the command line does, within this context."""
    global _options_are_flags
    before, _options_are_flags = _options_are_flags, wanted
    try:
        yield
    finally:
        _options_are_flags = before


def options_are_flags() -> bool:
    return _options_are_flags


def option(name: str, value: object = None) -> str:
    """An option as the user would type it: `--fs 250` on the command line, and `fs=250` in Python or in a URL."""
    if _options_are_flags:
        return f"--{name.replace('_', '-')}" + ("" if value is None or value is True else f" {value}")
    return f"`{name}`" if value is None else f"{name}={value}"


def override(key: str, value: object) -> str:
    """A change to a config as the user would type it."""
    return f"--set {key}={value}" if _options_are_flags else f'{key} = "{value}"'


def how_to_load_a_plugin() -> str:
    if _options_are_flags:
        return "Name the file that registers it with --plugin FILE."
    return "Import the file that registers it first."


def how_to_give_a_covariate(name: str, value: str) -> str:
    return f"--covariate {name}={value}" if _options_are_flags else f"covariates={ {name: value}!r}"


def how_to_name_the_data_set() -> str:
    return (
        f"Say what it is: {override('data.name', 'recordings')} for files with a table of labels, "
        f"{override('data.name', 'table')} for a table of examples, or {override('data.name', 'wfdb')} for annotated "
        "records."
    )
