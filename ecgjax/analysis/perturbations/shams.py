"""Shams that make an edit of the same size where it should not matter: between a T wave and the next P wave."""

import numpy as np

from ecgjax.analysis.perturbations.excerpt import P_ON, T_OFF, Excerpt, add_at, straight_line, stretched
from ecgjax.analysis.perturbations.grafts import LEVEL_SECONDS

_SHORTEST_QUIET = 0.05
# By beat: the sample at which a change starts, and the `[time, leads]` that is added from there on.
Changes = dict[int, tuple[int, np.ndarray]]


def quiet_stretch(excerpt: Excerpt, beat: int) -> range | None:
    """The longer of the stretches on either side of a beat that have no wave and that the model sees."""
    window = range(excerpt.window.start, min(excerpt.window.stop, excerpt.recorded.stop))
    starts = np.r_[window.start, excerpt.fiducials[:, T_OFF]].clip(window.start, window.stop)
    stops = np.r_[excerpt.fiducials[:, P_ON], window.stop].clip(window.start, window.stop)
    # In a segment, the stretch before a beat belongs to the beat before.
    sides = (beat + 1,) if excerpt.own is None else (beat + 1, beat)
    longest = max((range(starts[side], stops[side]) for side in sides), key=len)
    return longest if len(longest) >= excerpt.samples(_SHORTEST_QUIET) else None


def middle_of(quiet: range, length: int) -> range:
    start = quiet.start + max(0, len(quiet) - length) // 2
    return range(start, start + min(length, len(quiet)))


def levelled(excerpt: Excerpt, span: range) -> np.ndarray:
    """The signal over a span, less the line between its ends."""
    values = excerpt.take(span.start, max(span.stop, span.start + 1))
    return values - straight_line(values, excerpt.samples(LEVEL_SECONDS))


def with_changes(excerpt: Excerpt, changes: Changes, sham: bool) -> np.ndarray:
    """Add each beat's change from its start on. The sham adds it in the quiet instead, squeezed if it does not fit."""
    x = excerpt.x.copy()
    for beat, (start, change) in changes.items():
        if not sham:
            add_at(x, start, change)
        elif quiet := quiet_stretch(excerpt, beat):
            span = middle_of(quiet, len(change))
            add_at(x, span.start, stretched(change, len(span)))
    return x


def with_flat_stretches(excerpt: Excerpt, lengths: dict[int, int]) -> np.ndarray:
    """The sham of an edit that moves waves. By beat, it takes out so many samples, and puts flat ones back."""
    x = excerpt.x.copy()
    for beat, length in lengths.items():
        if (quiet := quiet_stretch(excerpt, beat)) and (span := middle_of(quiet, length)):
            add_at(x, span.start, -levelled(excerpt, span))
    return x
