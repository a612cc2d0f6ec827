"""What a person says of a recording, in place of the detector: their own annotations, and their corrections."""

from bisect import insort
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ecgjax.datasets.beat_classes import AAMI_CLASSES, beat_labels
from ecgjax.datasets.dense_labels import LONGEST_PAUSE_SECONDS, rhythm_spans
from ecgjax.errors import EcgjaxError
from ecgjax.io.corrections import AF, NO_BEAT, NOISE, Correction, Corrections
from ecgjax.io.wfdb import Annotations
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.beats.silences import PAUSE_SECONDS
from ecgjax.reading.episodes import Episode, episodes_outside, in_order, spans_of
from ecgjax.reading.spreading import Spreading
from ecgjax.reading.unreadable import Unreadable
from ecgjax.signals.beat_timing import nearest
from ecgjax.signals.spans import NO_SPANS, lengths, merged, overlaps, without
from ecgjax.targets import UNKNOWN

# Where a beat's label comes from.
SOURCES = MODEL, EPISODE, ANSWERED, SIMILAR, GIVEN = "model", "episode", "answered", "similar", "given"
# As in EC57, a time means a beat if it lies this near to it.
SAME_BEAT_SECONDS = 0.15


@dataclass(frozen=True, eq=False)
class Review:
    """The beats as a person has them. A label and its source are empty where the detector decides.

    `af` and `not_af` are `[spans, 2]` of seconds whose rhythm the person has decided.
    """

    beats: Beats
    labels: np.ndarray
    sources: np.ndarray
    af: np.ndarray = field(default_factory=lambda: NO_SPANS)
    not_af: np.ndarray = field(default_factory=lambda: NO_SPANS)
    # The numbers of corrections, of missed beats that were added, of false ones deleted, and of spans that were marked.
    corrections: int = 0
    added: int = 0
    deleted: int = 0
    spans: int = 0

    @staticmethod
    def of_nothing(beats: Beats) -> "Review":
        return Review(beats, np.zeros(len(beats.samples), "U1"), np.zeros(len(beats.samples), "U8"))


def given(found: Beats, marks: Annotations) -> Review:
    """Put annotated beats in the place of those that were `found`. Annotated rhythms decide AF and VF too."""
    fs, length = found.fs, found.unreadable.length
    classes = beat_labels(marks.symbols, "aami")
    is_beat = (classes != UNKNOWN) & (marks.samples >= 0) & (marks.samples < length)
    samples, rows = np.unique(marks.samples[is_beat], return_index=True)
    rhythms = {kind: _annotated(marks, kind, length) for kind in ("AF", "VF")}
    has_rhythms, empty = (
        len(marks.rhythms) > 0,
        np.column_stack([np.append(0, samples + 1), np.append(samples, length)]),
    )
    # Beats that were annotated in what the detector takes for noise show that it can be read.
    with_beats = without(np.array([[0, length]]), empty[lengths(empty) >= PAUSE_SECONDS * fs], length)
    reasons = {
        reason: some if reason in ("gap", "flat") else without(some, merged([with_beats, rhythms["VF"]]), length)
        for reason, some in found.unreadable.by_reason.items()
    }
    has_found = np.diff(np.searchsorted(found.samples, empty + np.array([fs, -fs])))[:, 0] > 0
    passed_over = empty[(lengths(empty) > LONGEST_PAUSE_SECONDS * fs) & has_found] + np.array([1, -1]) * round(fs / 2)
    passed_over = np.where(np.abs(passed_over - [0, length]) <= fs, [0, length], passed_over)
    reasons["marked"] = marks.unreadable.clip(0, length)
    reasons["not annotated"] = without(passed_over, merged([rhythms["VF"], reasons["marked"]]), length)

    beatless = [] if has_rhythms else [episode for episode in found.episodes if episode.kind != "pause"]
    beatless = episodes_outside(beatless, merged([with_beats, rhythms["VF"]]) / fs, PAUSE_SECONDS)
    beatless += [Episode("VF", start, stop, 1.0) for start, stop in rhythms["VF"] / fs]
    unreadable, ventricular = Unreadable(reasons, length), [spans_of(beatless, kind) * fs for kind in ("VT", "VF")]
    masked = merged([unreadable.spans, *(some.round().astype(np.int64) for some in ventricular)])
    pauses = [episode for episode in found.episodes if episode.kind == "pause"]
    beats = replace(found, unreadable=unreadable, masked=masked, episodes=beatless + pauses)
    review = Review(
        _at(beats, samples), np.array(AAMI_CLASSES)[classes[is_beat][rows]], np.full(len(rows), GIVEN, "U8")
    )
    if not has_rhythms:
        return review
    decided = np.array([[marks.rhythm_starts[0], length]])
    return replace(review, af=rhythms["AF"] / fs, not_af=without(decided, rhythms["AF"], length) / fs)


def _annotated(marks: Annotations, rhythm: str, length: int) -> np.ndarray:
    found = [np.column_stack(one[:2]) for one in rhythm_spans(marks) if one.classes == (rhythm,)]
    return merged([NO_SPANS, *found]).clip(0, length).astype(np.int64)


class Answers(NamedTuple):
    """The last label given to each beat that was found, by its row, and to each missed one, by its sample."""

    of_found: dict[int, str]
    of_missed: dict[int, str]


def answers_in(corrections: Corrections, beats: Beats) -> Answers:
    """Find the beat that each correction means. One that cannot be applied is an error that says where it stands."""
    fs, length = beats.fs, beats.unreadable.length
    for one in corrections:
        if not 0 <= one.time_s <= length / fs or (one.end_s or 0) > length / fs + 1:
            late = one.end_s if 0 <= one.time_s <= length / fs else one.time_s
            raise EcgjaxError(f"{one.place}: {late:g} s is outside the recording of {length / fs:g} s.")
    of_beats = [one for one in corrections if one.end_s is None]
    samples = np.minimum(np.round(np.array([one.time_s for one in of_beats]) * fs), length - 1).astype(np.int64)
    answers, missed, reach = Answers({}, {}), list[int](), SAME_BEAT_SECONDS * fs
    for one, sample, row in zip(
        of_beats, samples.tolist(), nearest(beats.samples, samples, reach).tolist(), strict=True
    ):
        before = int(nearest(np.array(missed), np.array([sample]), reach)[0]) if missed else -1
        if before >= 0 and (row < 0 or abs(missed[before] - sample) < abs(beats.samples[row] - sample)):
            answers.of_missed[missed[before]] = one.label
        elif row >= 0:
            answers.of_found[row] = one.label
        elif _is_missed_beat(one, sample, beats):
            insort(missed, sample)
            answers.of_missed[sample] = one.label
    return answers


def _is_missed_beat(one: Correction, sample: int, beats: Beats) -> bool:
    """Check an answer at a time where there is no beat."""
    if one.label == NO_BEAT:
        if one.signal:  # it was applied once, so another model found a false beat there
            return False
        raise EcgjaxError(f"{one.place}: there is no beat to delete within {SAME_BEAT_SECONDS} s of {one.time_s:g} s.")
    if overlaps(np.array(sample), np.array(sample + 1), beats.unreadable.by_reason.get("gap", NO_SPANS)):
        raise EcgjaxError(f"{one.place}: the recording has no samples at {one.time_s:g} s, so no beat can be there.")
    return True


def corrected(before: Review, corrections: Corrections, spreading: Spreading) -> Review:
    """Apply corrections, and spread their answers to the beats that are like the answered ones."""
    found, (of_found, of_missed) = before.beats, answers_in(corrections, before.beats)
    labels, sources, spread = before.labels.copy(), before.sources.copy(), spreading.labels(of_found)
    changed = spread != spreading.first_labels
    labels[changed], sources[changed] = spread[changed], SIMILAR
    of_beats = {row: label for row, label in of_found.items() if label != NO_BEAT}
    labels[list(of_beats)], sources[list(of_beats)] = list(of_beats.values()), ANSWERED

    marked = [one for one in corrections if one.end_s is not None]
    noise = np.array([(one.time_s, one.end_s) for one in marked if one.label == NOISE]).reshape(-1, 2)
    beats = _with_noise(found, merged([np.round(noise * found.fs).astype(np.int64)]))
    kept = ~overlaps(found.samples, found.samples + 1, merged([noise]) * found.fs)
    kept[list(of_found)] = [label != NO_BEAT for label in of_found.values()]
    added = {sample: label for sample, label in of_missed.items() if label != NO_BEAT}
    samples = np.append(found.samples[kept], np.array(list(added), np.int64))
    order = np.argsort(samples)

    af, not_af, seconds = before.af, before.not_af, found.unreadable.length / found.fs
    for one in (one for one in marked if one.label != NOISE):
        span = np.array([[one.time_s, one.end_s]]).clip(0, seconds)
        if one.label == AF:
            af, not_af = merged([af, span]), without(not_af, span, seconds)
        else:
            af, not_af = without(af, span, seconds), merged([not_af, span])
    return Review(
        _at(beats, samples[order]),
        np.append(labels[kept], np.array(list(added.values()), "U1"))[order],
        np.append(sources[kept], np.full(len(added), ANSWERED))[order],
        af,
        not_af,
        corrections=len(corrections),
        added=len(added),
        deleted=len(of_found) - len(of_beats),
        spans=len(marked),
    )


def _with_noise(beats: Beats, noise: np.ndarray) -> Beats:
    if not len(noise):
        return beats
    reasons = beats.unreadable.by_reason
    reasons = reasons | {"marked": merged([reasons.get("marked", NO_SPANS), noise])}
    return replace(
        beats,
        unreadable=replace(beats.unreadable, by_reason=reasons),
        masked=merged([beats.masked, noise]),
        without_signal=merged([beats.without_signal, noise]),
        episodes=episodes_outside(beats.episodes, noise / beats.fs, PAUSE_SECONDS),
    )


def _at(found: Beats, samples: np.ndarray) -> Beats:
    """The beats at other `samples`, with the pauses that follow. One that was not found has equal probabilities."""
    rows, classes = nearest(found.samples, samples, SAME_BEAT_SECONDS * found.fs), found.probabilities.shape[1]
    beats = replace(
        found,
        samples=samples,
        probabilities=np.vstack([found.probabilities, np.full(classes, 1 / classes)])[rows],
        af=np.interp(samples, found.samples, found.af) if len(found.samples) else np.zeros(len(samples)),
    )
    is_new = (rows[:-1] < 0) | (np.diff(rows) != 1)
    opened = np.column_stack([beats.times[:-1], beats.times[1:]])[is_new & (beats.intervals >= PAUSE_SECONDS)]
    cuts = merged([opened, beats.times[rows < 0, None].repeat(2, 1), found.masked / found.fs])
    pauses = episodes_outside([one for one in found.episodes if one.kind == "pause"], cuts, PAUSE_SECONDS)
    others = [one for one in found.episodes if one.kind != "pause"]
    return replace(beats, episodes=in_order([*others, *pauses, *(Episode("pause", a, b, 1.0) for a, b in opened)]))
