"""Control edits: a change of the same size where it should not matter, between a T wave and the next P wave."""

import numpy as np

from ecgjax.editing.excerpt import P_ON, T_OFF, Excerpt
from ecgjax.editing.operations import overlap_add, stretched
from ecgjax.editing.waves import Changes, wave_in

_SHORTEST_QUIET = 0.05


def quiet_stretch(excerpt: Excerpt, beat: int) -> range | None:
    """Find the longer of the TP segments on either side of a beat, as far as the model sees them."""
    window = range(excerpt.window.start, min(excerpt.window.stop, excerpt.recorded.stop))
    starts = np.r_[window.start, excerpt.fiducials[:, T_OFF]].clip(window.start, window.stop)
    stops = np.r_[excerpt.fiducials[:, P_ON], window.stop].clip(window.start, window.stop)
    # In a segment, the stretch before a beat belongs to the beat before.
    sides = (beat + 1,) if excerpt.own is None else (beat + 1, beat)
    longest = max((range(starts[side], stops[side]) for side in sides), key=len)
    return longest if len(longest) >= excerpt.samples(_SHORTEST_QUIET) else None


def quiet_spans(excerpt: Excerpt, lengths: dict[int, int]) -> dict[int, range]:
    """Take up to so many samples from the middle of each beat's TP segment. A beat without one is left out."""
    spans = {}
    for beat, length in lengths.items():
        if length and (quiet := quiet_stretch(excerpt, beat)):
            start = quiet.start + max(0, len(quiet) - length) // 2
            spans[beat] = range(start, start + min(length, len(quiet)))
    return spans


def moved_to_the_quiet(excerpt: Excerpt, changes: Changes) -> Changes:
    """Make the control of some changes: each is moved to its beat's TP segment, and squeezed if it does not fit."""
    spans = quiet_spans(excerpt, {beat: len(change) for beat, (_, change) in changes.items()})
    return {beat: (span.start, stretched(changes[beat][1], len(span))) for beat, span in spans.items()}


def with_flat_stretches(excerpt: Excerpt, lengths: dict[int, int]) -> np.ndarray:
    """Make the control of an edit that moves waves: by beat, so many samples of its TP segment become a line."""
    spans = quiet_spans(excerpt, lengths).values()
    return overlap_add(excerpt.x, ((span.start, -wave_in(excerpt, span)) for span in spans))
