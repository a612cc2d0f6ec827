"""Apply a reviewer's corrections to the beats."""

from bisect import insort
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.matching import SAME_BEAT_SECONDS
from ecgjax.io.corrections import AF, NO_BEAT, NOISE, Correction, Corrections
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.beats.silences import PAUSE_SECONDS
from ecgjax.reading.episodes import episodes_outside
from ecgjax.reading.review import ANSWERED, SIMILAR, Review, beats_at
from ecgjax.reading.spreading import Spreading
from ecgjax.signals.beat_timing import nearest
from ecgjax.signals.spans import NO_SPANS, merged, overlaps, without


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
    rows = nearest(beats.samples, samples, reach)
    for one, sample, row in zip(of_beats, samples.tolist(), rows.tolist(), strict=True):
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
        beats_at(beats, samples[order]),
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
