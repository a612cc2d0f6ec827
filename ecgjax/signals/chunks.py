"""A long recording is worked through an hour at a time, so that memory does not grow with its length."""

from typing import NamedTuple

_SECONDS = 3600
# Filters, thresholds and the long-run rhythm all look this far beyond a chunk.
_MARGIN_SECONDS = 180


class Chunk(NamedTuple):
    """Results count from `start` to `stop`; the signal is read from `first` to `last`."""

    first: int
    start: int
    stop: int
    last: int


def chunks(length: int, fs: float, unit: float | None = None) -> list[Chunk]:
    """Divide a long signal into chunks with margins.

    With a `unit` of samples, each chunk is a whole number of those, and has no margin.
    """
    size = _SECONDS * fs if unit is None else max(1, round(_SECONDS * fs / unit)) * unit
    margin = round(_MARGIN_SECONDS * fs) if unit is None else 0
    starts = [round(number * size) for number in range(max(1, round(length / size)))]
    bounds = zip(starts, [*starts[1:], length], strict=True)
    return [Chunk(max(0, start - margin), start, stop, min(length, stop + margin)) for start, stop in bounds]
