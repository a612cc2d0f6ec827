"""Move an excerpt's beats without changing their shapes.

The signal is taken apart into the steps from each sample to the next, and summed again once they are moved. So a longer
interval gets a flat stretch, and in a shorter one a P wave rides on the T wave before it, as it would in a heart.
"""

import numpy as np

from ecgjax.analysis.perturbations.excerpt import P_ON, QRS_OFF, QRS_ON, T_OFF, Excerpt, add_at


def with_timing_of(host: Excerpt, donor: Excerpt) -> np.ndarray:
    """The host's own beats at the donor's intervals."""
    if host.own is not None and donor.own is not None:
        return with_intervals(host, *np.diff(donor.peaks[donor.own - 1 : donor.own + 2]))
    if len(host.peaks) < 2 or len(donor.peaks) < 2:
        return host.x
    # One more beat on either side, whose waves may reach into the window.
    first, last = np.diff(donor.peaks)[[0, -1]]
    peaks = np.r_[min(donor.peaks[0] - first, -1), donor.peaks, max(donor.peaks[-1] + last, len(host.x))]
    whole = np.array(host.whole_beats or host.beats)
    steps = np.zeros_like(host.x)
    for peak in peaks:
        _add_copy(steps, host, whole[np.abs(host.peaks[whole] - peak).argmin()], peak)
    x = steps.cumsum(0)
    return x - np.median(x, 0) + np.median(host.x, 0)


def with_even_beats(host: Excerpt, interval: int) -> np.ndarray:
    """A segment's own beats in their own order, so many samples apart. If they run out, they come again."""
    whole, steps = host.whole_beats or host.beats, np.zeros_like(host.x)
    first = host.peaks[whole[0]]
    for number in range(-(first // interval) - 1, (len(host.x) - first) // interval + 2):
        _add_copy(steps, host, whole[number % len(whole)], first + number * interval)
    x = steps.cumsum(0)
    return x - np.median(x, 0) + np.median(host.x, 0)


def with_intervals(host: Excerpt, before: int, after: int) -> np.ndarray:
    """The host with these RR intervals, in samples, around its own beat, which stays as it is."""
    assert host.own is not None
    own, old, borders = host.own, _steps(host.x), _borders(host)
    start, stop = borders[own : own + 2]
    steps = np.zeros_like(old)
    steps[start:stop] = old[start:stop]
    for side, interval, part in ((-1, before, slice(0, start)), (1, after, slice(stop, None))):
        peak, moved, beat = host.peaks[own] + side * interval, np.zeros_like(old), own + side
        shift = peak - host.peaks[beat]
        if host.has(beat, QRS_ON, QRS_OFF) or side * shift >= 0:
            add_at(moved, part.start + shift, old[part])
        else:  # the neighbour comes into view but was not recorded, so another beat stands in
            beat = own - side if host.has(own - side, P_ON, T_OFF) else own
            _add_copy(moved, host, beat, peak)
        # Only a neighbour's waves may reach into the own beat, and not the noise between them.
        fiducials = host.fiducials[beat] + peak - host.peaks[beat]
        kept = slice(0, max(start, fiducials[T_OFF])) if side < 0 else slice(min(stop, fiducials[P_ON]), None)
        steps[kept] += moved[kept]
    x = steps.cumsum(0)
    return x - x[host.peaks[own]] + host.x[host.peaks[own]]


def with_early_beats(host: Excerpt, beats: list[int], fraction: float) -> np.ndarray:
    """The host with each of these beats earlier by a `fraction` of the interval before it."""
    intervals = np.diff(host.peaks)
    if host.own is not None:
        return with_intervals(host, round((1 - fraction) * intervals[host.own - 1]), intervals[host.own])
    old, borders = _steps(host.x), _borders(host)
    steps = old.copy()
    for beat in beats:
        start, stop = borders[beat : beat + 2]
        steps[start:stop] -= old[start:stop]
        add_at(steps, start - round(fraction * intervals[beat - 1]), old[start:stop])
    return host.x[0] + steps.cumsum(0)


def _steps(x: np.ndarray) -> np.ndarray:
    return np.diff(x, axis=0, prepend=x[:1])


def _borders(excerpt: Excerpt) -> np.ndarray:
    """Beat `i` reaches from border `i` to the next. They lie midway between a T wave and the next P wave."""
    fiducials, spare = excerpt.fiducials, excerpt.samples(0.05)
    between = (fiducials[:-1, T_OFF] + fiducials[1:, P_ON]) // 2
    return np.maximum.accumulate(
        np.r_[fiducials[0, P_ON] - spare, between, fiducials[-1, T_OFF] + spare].clip(0, len(excerpt.x))
    )


def _add_copy(steps: np.ndarray, excerpt: Excerpt, beat: int, peak: int) -> None:
    """The copy ends at the level at which it starts, so that copies do not add up to a drift."""
    start, stop = _borders(excerpt)[beat : beat + 2]
    if len(own := np.diff(excerpt.x[start:stop], axis=0)):
        add_at(steps, start + 1 + peak - excerpt.peaks[beat], own - own.mean(0))
