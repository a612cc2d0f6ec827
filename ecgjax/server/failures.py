"""Why a request was not carried out."""

import traceback

from ecgjax.errors import EcgjaxError


class Refusal(EcgjaxError):
    """Bad input with an HTTP status of its own. Any other `EcgjaxError` is a 422."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Fault(Exception):
    """A mistake of ecgjax's own. Its text may be logged."""


def as_fault(error: Exception) -> Fault:
    """The kind of an exception and where it arose. Its message is left out, since that may quote a patient's name."""
    if isinstance(error, Fault):
        return error
    return Fault(f"{type(error).__name__}, at\n{''.join(traceback.format_tb(error.__traceback__))}")
