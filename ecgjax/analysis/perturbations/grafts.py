"""Replace one property of an excerpt, the host, with that of another, the donor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ecgjax.analysis.perturbations.excerpt import (
    P_OFF,
    P_ON,
    PEAK,
    QRS_OFF,
    QRS_ON,
    T_OFF,
    T_ON,
    WAVES,
    Excerpt,
    add_at,
    faded,
    straight_line,
)
from ecgjax.analysis.perturbations.retiming import with_timing_of
from ecgjax.io.leads import find_lead

TIMING = "timing"
BEAT_PROPERTIES = (TIMING, *WAVES)
# Neighbouring leads stand in for each other, so one alone may cost little.
REGIONS = {
    "inferior leads": ("II", "III", "aVF"),
    "anterior leads": ("V1", "V2", "V3", "V4"),
    "lateral leads": ("I", "aVL", "V5", "V6"),
}
BLEND_SECONDS, LEVEL_SECONDS = 0.03, 0.01


@dataclass(frozen=True)
class _Part:
    """A graft runs from mark `first` to `last`, widened by `spare` seconds, with the two beats lined up at `anchor`.

    Beyond its fiducial points `limits` the donor is held level, so that it brings none of its other waves along.
    """

    anchor: int
    first: int
    last: int
    spare: tuple[float, float]
    limits: tuple[int | None, int | None]


_SPLITS = {
    "P": _Part(QRS_ON, P_ON, QRS_ON, (0.03, 0), (None, QRS_ON)),
    "QRS": _Part(PEAK, QRS_ON, QRS_OFF, (0.02, 0.02), (P_OFF, T_ON)),
    "ST": _Part(QRS_OFF, QRS_OFF, T_ON, (0, 0.015), (QRS_OFF, T_ON)),
    "T": _Part(QRS_OFF, T_ON, T_OFF, (0.015, 0.03), (QRS_OFF, None)),
}
Graft = Callable[[Excerpt, Excerpt], np.ndarray]


def beat_grafts() -> dict[str, Graft]:
    return {TIMING: with_timing_of} | {wave: partial(with_wave_of, wave) for wave in WAVES}


def lead_sets(leads: Sequence[str]) -> dict[str, list[int]]:
    """By property: each lead alone, and the regions of the heart. A single lead is the whole example, so has none."""
    if len(leads) == 1:
        return {}
    sets = {f"lead {name}": [number] for number, name in enumerate(leads)}
    for region, names in REGIONS.items():
        numbers = [number for name in names if (number := find_lead(leads, name)) is not None]
        if len(numbers) == len(names) < len(leads):
            sets[region] = numbers
    return sets


def with_wave_of(wave: str, host: Excerpt, donor: Excerpt) -> np.ndarray:
    """In a segment, each beat takes the wave of the donor's whole beat that is nearest in time."""
    x, part = host.x.copy(), _SPLITS[wave]
    offered = donor.whole_beats or donor.beats
    for beat in host.beats if offered else ():
        other = offered[np.abs(donor.peaks[offered] - host.peaks[beat]).argmin()]
        start, piece = _piece(part, host, beat, donor, other)
        change = piece - host.take(start, start + len(piece))
        if not len(change):
            continue
        if wave == "ST":  # its level is what it has to say, so the two baselines are matched, not its ends
            shift = donor.fiducials[other, part.anchor] - host.fiducials[beat, part.anchor]
            change += _baseline(host, beat, start, len(piece)) - _baseline(donor, other, start + shift, len(piece))
        else:
            change -= straight_line(change, host.samples(LEVEL_SECONDS))
        add_at(x, start, faded(change, host.samples(BLEND_SECONDS)))
    return x


def _piece(part: _Part, host: Excerpt, beat: int, donor: Excerpt, other: int) -> tuple[int, np.ndarray]:
    """Where in the host the graft starts, and the donor's signal for it. It covers the wave of both beats."""
    shift = donor.fiducials[other, part.anchor] - host.fiducials[beat, part.anchor]
    both = np.stack([host.fiducials[beat], donor.fiducials[other] - shift])
    # Whichever T wave starts first divides ST from T.
    last = both[:, part.last].min() if part.last == T_ON else both[:, part.last].max()
    before, after = (round(seconds * host.fs) for seconds in part.spare)
    free_from, free_to = _free_span(host, beat)
    start, stop = max(both[:, part.first].min() - before, free_from), min(last + after, free_to)

    limits = zip(part.limits, _free_span(donor, other), strict=True)
    low, high = (free if mark is None else donor.fiducials[other, mark] for mark, free in limits)
    return start, donor.x.take((np.arange(start, stop) + shift).clip(low, high), 0, mode="clip")


def _free_span(excerpt: Excerpt, beat: int) -> tuple[int, int]:
    """From the end of the last beat's T wave to the start of the next one's P wave."""
    fiducials = excerpt.fiducials
    start = fiducials[beat - 1, T_OFF] if beat else -len(excerpt.x)
    stop = fiducials[beat + 1, P_ON] if beat + 1 < len(fiducials) else 2 * len(excerpt.x)
    return min(start, fiducials[beat, P_ON]), max(stop, fiducials[beat, T_OFF])


def _baseline(excerpt: Excerpt, beat: int, start: int, length: int) -> np.ndarray:
    """A stretch of the line from just before a beat's QRS complex to just after its T wave."""
    reach = excerpt.samples(LEVEL_SECONDS)
    places = [excerpt.fiducials[beat, QRS_ON] - reach, excerpt.fiducials[beat, T_OFF] + reach]
    places = [place for place in places if place in excerpt.recorded] or places
    levels = np.stack([excerpt.take(place - reach, place + reach).mean(0) for place in places])
    fraction = np.interp(np.arange(start, start + length), places, np.arange(len(places)))[:, None]
    return (levels[0] + fraction * (levels[-1] - levels[0])).astype(np.float32)


def in_step_with(host: Excerpt, donor: Excerpt) -> np.ndarray:
    """The donor with its beats where the host's are, so that its leads can stand beside the host's."""
    return with_timing_of(donor, host)
