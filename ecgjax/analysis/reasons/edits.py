"""The edits that make one part of an ECG like an averaged beat: a wave's shape, a duration, or the timing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgjax.analysis.reasons.reference import AveragedBeat
from ecgjax.editing.controls import moved_to_the_quiet, with_flat_stretches
from ecgjax.editing.excerpt import P_OFF, P_ON, PEAK, QRS_OFF, QRS_ON, T_OFF, TIMING, WAVES, Excerpt
from ecgjax.editing.operations import overlap_add, stretched
from ecgjax.editing.timing import with_even_beats, with_intervals
from ecgjax.editing.waves import Changes, replacing, with_fiducials
from ecgjax.io.leads import REGIONS, find_lead

ALL_LEADS = "all leads"
# A duration or an interval that is within so many seconds of the averaged beat's is left alone.
_LEAST_CHANGE = 0.015
_SHAM_SECONDS = 0.5
Kind = Literal["shape", "duration", "rhythm", "rate"]


@dataclass(frozen=True, eq=False)
class Edit:
    """One edit of an ECG: `x` is the edited signal, and `sham` the signal after its control edit.

    `leads` names the `columns` that change, and `marked` the spans. A `broad` edit is also tried by groups of leads.
    """

    wave: str
    kind: Kind
    leads: str
    columns: list[int]
    x: np.ndarray
    sham: np.ndarray
    marked: np.ndarray
    broad: bool = False


def edits_of(excerpt: Excerpt, leads: Sequence[str], averaged: AveragedBeat) -> list[Edit]:
    """List the edits of the excerpt's own beat, or else of all its beats. A lead of zeros is missing, and stays so."""
    present = np.flatnonzero(excerpt.x.any(0)).tolist()
    if not present or not excerpt.beats:
        return []
    every = ALL_LEADS if len(present) > 1 else f"lead {leads[present[0]]}"
    groups, found = _lead_groups(leads, present), []
    for wave in filter(excerpt.shows, WAVES):
        changes = replacing(wave, excerpt, averaged.as_donor(excerpt.fs), keep_intervals=True)
        control = moved_to_the_quiet(excerpt, _slowed(excerpt, changes))
        signals = [overlap_add(excerpt.x, one.values()) for one in (changes, control)]
        marked, own = excerpt.fiducials[excerpt.beats][:, WAVES[wave]], {} if wave == "P" else groups
        for name, columns in (own | {every: present}).items():
            x, sham = (excerpt.x + (one - excerpt.x) @ _mixing(leads, columns, present) for one in signals)
            found.append(Edit(wave, "shape", name, columns, x, sham, marked, broad=name == every and bool(own)))
    for wave, kind, x, lengths, marked in (*_durations(excerpt, averaged), *_timings(excerpt, averaged)):
        if max(lengths.values()) >= _LEAST_CHANGE * excerpt.fs:
            found.append(Edit(wave, kind, every, present, x, with_flat_stretches(excerpt, lengths), marked))
    return found


def _lead_groups(leads: Sequence[str], present: list[int]) -> dict[str, list[int]]:
    """The regions of the heart, as far as their leads are there. Without two regions, each lead is a group."""
    regions = {name: [i for lead in own if (i := find_lead(leads, lead)) in present] for name, own in REGIONS.items()}
    groups = {name: [i for i in own if i is not None] for name, own in regions.items() if own}
    if len(groups) > 1:
        return groups
    return {f"lead {leads[i]}": [i] for i in present} if len(present) > 1 else {}


def _mixing(leads: Sequence[str], columns: list[int], present: list[int]) -> np.ndarray:
    """`[leads, leads]`: how much of each lead's change each lead gets.

    Where aVF changes and lead I does not, aVR and aVL change by half as much the other way, as in any real ECG.
    """
    mixing = np.diag(np.isin(np.arange(len(leads)), columns)).astype(np.float32)
    foot, *arms = (find_lead(leads, name) for name in ("aVF", "aVR", "aVL"))
    if foot in columns:
        mixing[foot, [arm for arm in arms if arm in present and arm not in columns]] = -0.5
    return mixing


def _slowed(excerpt: Excerpt, changes: Changes) -> Changes:
    """Stretch each change. Between two beats, one as steep as a QRS complex would pass for a further beat."""
    length = excerpt.samples(_SHAM_SECONDS)
    return {beat: (start, stretched(change, max(length, len(change)))) for beat, (start, change) in changes.items()}


# A wave, the kind of edit, the edited signal, by how many samples it changes each beat, and the spans to mark.
_Retimed = tuple[str, Kind, np.ndarray, dict[int, int], np.ndarray]


def _durations(excerpt: Excerpt, averaged: AveragedBeat) -> Iterator[_Retimed]:
    """The PR interval, the QRS duration and the QT interval. The complexes stay where they are."""
    beats, theirs = excerpt.beats, averaged.fiducials
    own = excerpt.fiducials[beats]
    pr, qrs, qt = own.copy(), own.copy(), own.copy()
    has_p = ~np.isin(beats, list(excerpt.without_p))
    pr[has_p, :QRS_ON] = own[has_p, QRS_ON, None] + theirs[[P_ON, P_OFF]] - theirs[QRS_ON]

    ratio = (theirs[QRS_OFF] - theirs[QRS_ON]) / np.maximum(own[:, QRS_OFF] - own[:, QRS_ON], 1)
    for end, side in ((QRS_ON, slice(0, PEAK)), (QRS_OFF, slice(QRS_OFF, None))):
        qrs[:, side] += np.round((ratio - 1) * (own[:, end] - own[:, PEAK])).astype(int)[:, None]

    # After Fridericia, repolarisation takes as long as the cube root of the RR interval.
    wanted = (theirs[T_OFF] - theirs[QRS_OFF]) * np.cbrt(_usual_interval(excerpt, averaged) / averaged.rr)
    since = own[:, QRS_OFF:] - own[:, QRS_OFF, None]
    qt[:, QRS_OFF:] = own[:, QRS_OFF, None] + np.round(since * wanted / np.maximum(since[:, -1:], 1)).astype(int)

    for wave, moved, ends in (("P", pr, [P_ON, QRS_ON]), ("QRS", qrs, [QRS_ON, QRS_OFF]), ("T", qt, [QRS_ON, T_OFF])):
        if excerpt.shows(wave):
            lengths = np.abs(np.diff(moved[:, ends] - own[:, ends]))[:, 0].tolist()
            yield wave, "duration", with_fiducials(excerpt, moved), dict(zip(beats, lengths, strict=True)), own[:, ends]


def _timings(excerpt: Excerpt, averaged: AveragedBeat) -> Iterator[_Retimed]:
    """Even intervals, at the excerpt's own rate and at the averaged beat's."""
    peaks, own = excerpt.peaks, excerpt.own
    if len(peaks) < 2:
        return
    usual, rr = round(_usual_interval(excerpt, averaged)), round(averaged.rr)
    kinds: dict[int, Kind] = {rr: "rate", usual: "rhythm"}
    for interval, kind in kinds.items():
        if own is not None:
            length = int(np.abs(np.diff(peaks[own - 1 : own + 2]) - interval).max())
            yield (
                TIMING,
                kind,
                with_intervals(excerpt, interval, interval),
                {own: length},
                peaks[None, own - 1 : own + 1],
            )
            continue
        off = np.abs(np.diff(peaks) - interval)
        marked = np.column_stack([peaks[:-1], peaks[1:]])[off >= off.max() / 2]
        yield TIMING, kind, with_even_beats(excerpt, interval), dict(enumerate(off.tolist())), marked


def _usual_interval(excerpt: Excerpt, averaged: AveragedBeat) -> float:
    """The median RR interval. Around a beat, which may itself be early, it takes three intervals to tell."""
    known = excerpt.intervals[np.isfinite(excerpt.intervals)]
    return float(np.median(known)) if len(known) >= (1 if excerpt.own is None else 3) else averaged.rr
