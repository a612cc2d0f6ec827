"""A set of samples that changes by one span at a time."""

from bisect import bisect_left, bisect_right

# The first sample, and the one after the last.
Span = tuple[int, int]


class SpanSet:
    """Unlike the arrays of `signals.spans`, it is not rebuilt by a change, so a change costs the same at any age."""

    def __init__(self) -> None:
        # Each span's start and stop, rising.
        self._edges: list[int] = []

    def __len__(self) -> int:
        """The number of spans."""
        return len(self._edges) // 2

    @property
    def end(self) -> int:
        return self._edges[-1] if self._edges else 0

    def add(self, start: int, stop: int) -> None:
        self._set(start, stop, inside=True)

    def remove(self, start: int, stop: int) -> None:
        self._set(start, stop, inside=False)

    def last_before(self, stop: int) -> Span | None:
        """The last span of what lies before `stop`."""
        count = (bisect_left(self._edges, stop) + 1) // 2
        return (self._edges[2 * count - 2], min(self._edges[2 * count - 1], stop)) if count else None

    def gaps(self, start: int, stop: int) -> list[Span]:
        """What the set lacks between `start` and `stop`."""
        if stop <= start:
            return []
        first, last = bisect_right(self._edges, start), bisect_left(self._edges, stop)
        edges = [start, *self._edges[first:last], stop][first % 2 :]
        return list(zip(edges[::2], edges[1::2], strict=False))

    def after(self, start: int) -> list[Span]:
        """The spans that end after `start`, each one whole."""
        edges = self._edges[bisect_right(self._edges, start) // 2 * 2 :]
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _set(self, start: int, stop: int, inside: bool) -> None:
        if stop <= start:
            return
        first, last = bisect_left(self._edges, start), bisect_right(self._edges, stop)
        # A place with an odd number of edges before it is in the set. Where that differs from `inside`, it is an edge.
        self._edges[first:last] = [edge for edge, before in ((start, first), (stop, last)) if before % 2 != inside]
