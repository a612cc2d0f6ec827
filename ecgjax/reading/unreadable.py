"""Where a recording cannot be read: gaps, flat lines, and what the network takes for noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgjax.signals.chunks import chunks
from ecgjax.signals.spans import common, lengths, merged, overlaps, spans, without

_BRIDGED_SECONDS, _FLAT_SECONDS = 0.025, 1.5
# A shorter flat line is a stuck lead too, unless the signal rests a third as long within so many seconds on both sides.
_STUCK_SECONDS, _AROUND_SECONDS = 0.4, 2


@dataclass(frozen=True, eq=False)
class Unreadable:
    """The unreadable spans of a recording of `length` samples, as `[spans, 2]` for each reason."""

    by_reason: dict[str, np.ndarray]
    length: int

    @cached_property
    def spans(self) -> np.ndarray:
        return np.clip(merged(self.by_reason.values()), 0, self.length)

    def reasons(self) -> list[str]:
        """Why each of `spans` cannot be read."""
        touched = {
            reason: overlaps(self.spans[:, 0], self.spans[:, 1], found) for reason, found in self.by_reason.items()
        }
        return [", ".join(reason for reason in touched if touched[reason][i]) for i in range(len(self.spans))]


def dead_spans(x: np.ndarray, fs: float) -> dict[str, np.ndarray]:
    """The spans of `[time]` with no signal: gaps too long to bridge, and lines that do not move at all."""
    gaps, flat = spans(np.isnan(x)), spans(x[1:] == x[:-1]) + np.array([0, 1])
    flat = flat[(lengths(flat) > _STUCK_SECONDS * fs / 3) | (lengths(flat) == len(x))]
    is_dead, reach = (lengths(flat) > _FLAT_SECONDS * fs) | (lengths(flat) == len(x)), _AROUND_SECONDS * fs
    for row in np.flatnonzero(~is_dead & (lengths(flat) > _STUCK_SECONDS * fs)):
        (start, stop), rests = flat[row], flat[3 * lengths(flat) >= lengths(flat)[row]]
        sides = overlaps(np.array([start - reach, stop]), np.array([start, stop + reach]), rests)
        is_dead[row] = not (sides | [start < reach, stop > len(x) - reach]).all()
    return {"gap": gaps[lengths(gaps) > _BRIDGED_SECONDS * fs], "flat": flat[is_dead]}


def dead_spans_in_chunks(x: np.ndarray, fs: float) -> dict[str, np.ndarray]:
    """Find the `dead_spans` of a lead of any length, an hour at a time."""
    each = [(chunk.first, dead_spans(x[chunk.first : chunk.last], fs)) for chunk in chunks(len(x), fs)]
    return {reason: merged(first + found[reason] for first, found in each) for reason in each[0][1]}


def dead_in_all(leads: Sequence[Unreadable]) -> Unreadable:
    """The spans in which every lead is dead. Where some have a gap and the others are flat, the reason is `flat`."""
    if len(leads) == 1:
        return leads[0]
    length = leads[0].length
    dead = common((lead.spans for lead in leads), length)
    gaps = common((lead.by_reason["gap"] for lead in leads), length) if len(dead) else dead
    return Unreadable({"gap": gaps, "flat": without(dead, gaps, length)}, length)
