"""Move an excerpt's beats without changing their shapes.

The signal is taken apart into the steps from each sample to the next, and summed again once they are moved. So a longer
interval gets a flat stretch, and in a shorter one a P wave rides on the T wave before it, as it would in a heart.
"""

from collections.abc import Iterable

import numpy as np

from ecgjax.editing.excerpt import P_ON, QRS_OFF, QRS_ON, T_OFF, Excerpt
from ecgjax.editing.operations import overlap_add


def with_timing_of(host: Excerpt, donor: Excerpt) -> np.ndarray:
    """Give the beats of `host`, the edited excerpt, the RR intervals of `donor`."""
    if host.own is not None and donor.own is not None:
        return with_intervals(host, *np.diff(donor.peaks[donor.own - 1 : donor.own + 2]))
    if len(host.peaks) < 2 or len(donor.peaks) < 2:
        return host.x
    # One more beat on either side, whose waves may reach into the window.
    first, last = np.diff(donor.peaks)[[0, -1]]
    peaks = np.r_[min(donor.peaks[0] - first, -1), donor.peaks, max(donor.peaks[-1] + last, len(host.x))]
    whole = np.array(host.whole_beats or host.beats)
    return _rebuilt(host, whole[np.abs(host.peaks[whole] - peaks[:, None]).argmin(1)], peaks)


def with_even_beats(host: Excerpt, interval: int) -> np.ndarray:
    """Space a segment's beats `interval` samples apart, in their own order. If they run out, they come again."""
    whole = np.array(host.whole_beats or host.beats)
    first = host.peaks[whole[0]]
    numbers = np.arange(-(first // interval) - 1, (len(host.x) - first) // interval + 2)
    return _rebuilt(host, whole[numbers % len(whole)], first + numbers * interval)


def with_intervals(host: Excerpt, before: int, after: int) -> np.ndarray:
    """Set the RR intervals, in samples, before and after the excerpt's own beat, which stays as it is."""
    assert host.own is not None
    own, old, zeros = host.own, _steps(host.x), np.zeros_like(host.x)
    start, stop = _borders(host)[own : own + 2]
    steps = overlap_add(zeros, [(start, old[start:stop])])
    for side, interval, part in ((-1, before, slice(0, start)), (1, after, slice(stop, None))):
        peak, beat = host.peaks[own] + side * interval, own + side
        shift = peak - host.peaks[beat]
        if host.has(beat, QRS_ON, QRS_OFF) or side * shift >= 0:
            moved = overlap_add(zeros, [(part.start + shift, old[part])])
        else:  # the neighbour comes into view but was not recorded, so another beat stands in
            beat = own - side if host.has(own - side, P_ON, T_OFF) else own
            moved = _copied_steps(host, [beat], [peak])
        # Only a neighbour's waves may reach into the own beat, and not the noise between them.
        fiducials = host.fiducials[beat] + peak - host.peaks[beat]
        kept = slice(0, max(start, fiducials[T_OFF])) if side < 0 else slice(min(stop, fiducials[P_ON]), None)
        steps[kept] += moved[kept]
    x = steps.cumsum(0)
    return x - x[host.peaks[own]] + host.x[host.peaks[own]]


def with_early_beats(host: Excerpt, beats: list[int], fraction: float) -> np.ndarray:
    """Make each of these beats earlier by a `fraction` of the interval before it."""
    intervals = np.diff(host.peaks)
    if host.own is not None:
        return with_intervals(host, round((1 - fraction) * intervals[host.own - 1]), intervals[host.own])
    old, borders, pieces = _steps(host.x), _borders(host), []
    for beat in beats:
        start, stop = borders[beat : beat + 2]
        pieces += [(start, -old[start:stop]), (start - round(fraction * intervals[beat - 1]), old[start:stop])]
    return host.x[0] + overlap_add(old, pieces).cumsum(0)


def _rebuilt(host: Excerpt, beats: Iterable[int], peaks: Iterable[int]) -> np.ndarray:
    """Build a new signal of copies of the excerpt's `beats` at the `peaks`, at the excerpt's median level."""
    x = _copied_steps(host, beats, peaks).cumsum(0)
    return x - np.median(x, 0) + np.median(host.x, 0)


def _copied_steps(host: Excerpt, beats: Iterable[int], peaks: Iterable[int]) -> np.ndarray:
    """Copy the steps of `beats` to the `peaks`. Each copy ends at the level at which it starts, so none drifts."""
    borders, pieces = _borders(host), []
    for beat, peak in zip(beats, peaks, strict=True):
        if len(own := np.diff(host.x[borders[beat] : borders[beat + 1]], axis=0)):
            pieces.append((borders[beat] + 1 + peak - host.peaks[beat], own - own.mean(0)))
    return overlap_add(np.zeros_like(host.x), pieces)


def _steps(x: np.ndarray) -> np.ndarray:
    return np.diff(x, axis=0, prepend=x[:1])


def _borders(excerpt: Excerpt) -> np.ndarray:
    """Divide the signal among the beats, midway between each T wave and the next P wave. Beat `i` starts at `i`."""
    fiducials, spare = excerpt.fiducials, excerpt.samples(0.05)
    between = (fiducials[:-1, T_OFF] + fiducials[1:, P_ON]) // 2
    return np.maximum.accumulate(
        np.r_[fiducials[0, P_ON] - spare, between, fiducials[-1, T_OFF] + spare].clip(0, len(excerpt.x))
    )
