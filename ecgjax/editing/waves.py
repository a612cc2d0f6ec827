"""Edit one wave of an excerpt's beats: replace it with a donor's, or change its height, width, level or bounds."""

from typing import NamedTuple

import numpy as np

from ecgjax.editing.excerpt import P_OFF, P_ON, PEAK, QRS_OFF, QRS_ON, T_OFF, T_ON, WAVES, Excerpt
from ecgjax.editing.operations import at_places, faded, levelled, source_places, stretched, warped

# A change is faded in over the first of these seconds. A level is the mean of the second.
BLEND_SECONDS, LEVEL_SECONDS = 0.03, 0.01
# By beat: the sample at which a change starts, and the `[time, leads]` that is added from there on.
Changes = dict[int, tuple[int, np.ndarray]]


class _Extent(NamedTuple):
    """A replaced wave runs from the fiducial point `first` to `last`, widened by `spare` seconds on either side.

    The two beats are aligned at `anchor`. Beyond its `limits` the donor is held level, so it brings no other wave.
    """

    anchor: int
    first: int
    last: int
    spare: tuple[float, float]
    limits: tuple[int | None, int | None]


_EXTENTS = {
    "P": _Extent(QRS_ON, P_ON, QRS_ON, (0.03, 0), (None, QRS_ON)),
    "QRS": _Extent(PEAK, QRS_ON, QRS_OFF, (0.02, 0.02), (P_OFF, T_ON)),
    "ST": _Extent(QRS_OFF, QRS_OFF, T_ON, (0, 0.015), (QRS_OFF, T_ON)),
    "T": _Extent(QRS_OFF, T_ON, T_OFF, (0.015, 0.03), (QRS_OFF, None)),
}


def replacing(wave: str, host: Excerpt, donor: Excerpt, keep_intervals: bool = False) -> Changes:
    """Replace a wave in each edited beat of `host` with that of the donor's beat that is nearest in time.

    With `keep_intervals`, the donor's P, ST or T is stretched to the host's own bounds, so that PR and QT stay.
    """
    extent, offered, changes = _EXTENTS[wave], donor.whole_beats or donor.beats, {}
    for beat in host.beats if offered else ():
        other = offered[np.abs(donor.peaks[offered] - host.peaks[beat]).argmin()]
        own, theirs = host.fiducials[beat], donor.fiducials[other]
        is_stretched = keep_intervals and wave != "QRS" and not (wave == "P" and beat in host.without_p)
        targets = own if is_stretched else theirs - theirs[extent.anchor] + own[extent.anchor]
        if not len(samples := _covered(extent, host, beat, targets)):
            continue
        places = source_places(samples, theirs, targets)
        limits = zip(extent.limits, _free_span(donor, other), strict=True)
        low, high = (free if point is None else theirs[point] for point, free in limits)
        change = at_places(donor.x, places.clip(low, high)) - host.x.take(samples, 0, mode="clip")
        # The level of ST matters, and that of a T wave that is to look normal. There the baselines are matched.
        if wave == "ST" or (wave == "T" and keep_intervals):
            change += _baseline(host, beat, samples) - _baseline(donor, other, places)
        else:
            change = levelled(change, host.samples(LEVEL_SECONDS))
        changes[beat] = samples[0], faded(change, host.samples(BLEND_SECONDS))
    return changes


def scaling(wave: str, excerpt: Excerpt, factor: float) -> Changes:
    """Multiply a wave's height by `factor` in each edited beat."""
    spare, changes = excerpt.samples(LEVEL_SECONDS), {}
    for beat in excerpt.beats:
        start, stop = excerpt.fiducials[beat, WAVES[wave]] + [-spare, spare]
        changes[beat] = start, faded((factor - 1) * wave_in(excerpt, range(start, stop)), spare)
    return changes


def raising_st(excerpt: Excerpt, level: float) -> Changes:
    """Add a plateau from the end of each QRS complex, which falls away over the first half of the T wave."""
    ramp, changes = excerpt.samples(BLEND_SECONDS), {}
    for beat in excerpt.beats:
        end_of_qrs, t_on, t_off = excerpt.fiducials[beat, [QRS_OFF, T_ON, T_OFF]]
        corners = [end_of_qrs - ramp, end_of_qrs, t_on, max((t_on + t_off) // 2, t_on + ramp)]
        shape = np.interp(np.arange(corners[0], corners[-1]), corners, [0, 1, 1, 0])
        changes[beat] = corners[0], (level * shape[:, None]).astype(np.float32)
    return changes


def widening(excerpt: Excerpt, span: range, centre: int, factor: float) -> list[tuple[int, np.ndarray]]:
    """Give the pieces that take the wave out of a span, and put it back `factor` times as wide around `centre`."""
    wave = wave_in(excerpt, span)
    start = centre - round(factor * (centre - span.start))
    return [(span.start, -wave), (start, stretched(wave, round(factor * len(wave))))]


def with_fiducials(excerpt: Excerpt, moved: np.ndarray) -> np.ndarray:
    """Warp the signal so that the edited beats get the fiducial points `moved`, short of the next complexes."""
    old, new = excerpt.fiducials, excerpt.fiducials.copy()
    new[excerpt.beats] = moved
    new[1:, :QRS_ON] = np.maximum(new[1:, :QRS_ON], new[:-1, QRS_OFF, None])
    new[:-1, QRS_OFF:] = np.minimum(new[:-1, QRS_OFF:], new[1:, P_ON, None])
    length = len(excerpt.x)
    sources, targets = (np.maximum.accumulate(np.r_[-length, one.ravel(), 2 * length]) for one in (old, new))
    return warped(excerpt.x, sources, targets, length)


def wave_in(excerpt: Excerpt, span: range) -> np.ndarray:
    """Cut out the signal over a span, less the line between its ends."""
    return levelled(excerpt.take(span.start, max(span.stop, span.start + 1)), excerpt.samples(LEVEL_SECONDS))


def _covered(extent: _Extent, host: Excerpt, beat: int, targets: np.ndarray) -> np.ndarray:
    """List the samples of `host` that cover both its own wave and the new one, whose points will lie at `targets`."""
    both = np.stack([host.fiducials[beat], targets])
    # Whichever T wave starts first divides ST from T.
    last = both[:, extent.last].min() if extent.last == T_ON else both[:, extent.last].max()
    before, after = (round(seconds * host.fs) for seconds in extent.spare)
    free_from, free_to = _free_span(host, beat)
    return np.arange(max(both[:, extent.first].min() - before, free_from), min(last + after, free_to))


def _free_span(excerpt: Excerpt, beat: int) -> tuple[int, int]:
    """Find a beat's room: from the end of the last beat's T wave to the start of the next one's P wave."""
    fiducials = excerpt.fiducials
    start = fiducials[beat - 1, T_OFF] if beat else -len(excerpt.x)
    stop = fiducials[beat + 1, P_ON] if beat + 1 < len(fiducials) else 2 * len(excerpt.x)
    return min(start, fiducials[beat, P_ON]), max(stop, fiducials[beat, T_OFF])


def _baseline(excerpt: Excerpt, beat: int, places: np.ndarray) -> np.ndarray:
    """Evaluate at `places` the line from just before a beat's QRS complex to just after its T wave."""
    reach = excerpt.samples(LEVEL_SECONDS)
    ends = [excerpt.fiducials[beat, QRS_ON] - reach, excerpt.fiducials[beat, T_OFF] + reach]
    ends = [end for end in ends if excerpt.is_recorded(end)] or ends
    levels = np.stack([excerpt.take(end - reach, end + reach).mean(0) for end in ends])
    return at_places(levels, np.interp(places, ends, np.arange(len(ends))))
