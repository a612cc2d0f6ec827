"""Why a request was not carried out."""

import errno
import traceback

from ecgjax.errors import EcgjaxError

_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)


class Refusal(EcgjaxError):
    """Bad input with an HTTP status of its own. Any other `EcgjaxError` is a 422."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Fault(Exception):
    """A mistake of ecgjax's own. Its text may be logged."""


def disk_error(error: BaseException | None) -> OSError | None:
    """The failure of the disk that led to an error, if one did. Then the request was not at fault."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _DISK_ERRORS:
            return OSError(error.errno, error.strerror)
        error = error.__cause__ or error.__context__
    return None


def as_fault(error: Exception) -> Fault:
    """The kind of an exception and where it arose. Its message is left out, since that may quote a patient's name."""
    if isinstance(error, Fault):
        return error
    return Fault(f"{type(error).__name__}, at\n{''.join(traceback.format_tb(error.__traceback__))}")
