"""A user's own annotations, in the place of the detector's beats."""

from dataclasses import replace

import numpy as np

from ecgjax.datasets.beat_classes import AAMI_CLASSES, beat_labels
from ecgjax.datasets.dense_labels import LONGEST_PAUSE_SECONDS, rhythm_spans
from ecgjax.io.wfdb import Annotations
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.beats.silences import PAUSE_SECONDS
from ecgjax.reading.episodes import Episode, episodes_outside, spans_of
from ecgjax.reading.review import GIVEN, Review, beats_at
from ecgjax.reading.unreadable import Unreadable
from ecgjax.signals.spans import NO_SPANS, between, lengths, merged, without
from ecgjax.targets import UNKNOWN


def given(found: Beats, marks: Annotations) -> Review:
    """Put annotated beats in the place of those that were `found`. Annotated rhythms decide AF and VF too."""
    fs, length, classes = found.fs, found.unreadable.length, beat_labels(marks.symbols, "aami")
    is_beat = (classes != UNKNOWN) & (marks.samples >= 0) & (marks.samples < length)
    samples, rows = np.unique(marks.samples[is_beat], return_index=True)
    labels, sources = np.array(AAMI_CLASSES)[classes[is_beat][rows]], np.full(len(rows), GIVEN, "U8")
    review = Review(beats_at(_between_beats(found, samples, marks), samples), labels, sources)
    if not len(marks.rhythms):
        return review
    af, decided = _annotated(marks, "AF", length), np.array([[marks.rhythm_starts[0], length]])
    return replace(review, af=af / fs, not_af=without(decided, af, length) / fs)


def _between_beats(found: Beats, samples: np.ndarray, marks: Annotations) -> Beats:
    """Decide anew what the stretches without an annotated beat are: unreadable, VF or VT."""
    fs, length = found.fs, found.unreadable.length
    vf, empty = (
        _annotated(marks, "VF", length),
        np.column_stack([np.append(0, samples + 1), np.append(samples, length)]),
    )
    # What has annotated beats or VF can be read, even if the detector takes it for noise.
    known = merged([between(empty[lengths(empty) >= PAUSE_SECONDS * fs], length), vf])
    reasons = {
        reason: some if reason in ("gap", "flat") else without(some, known, length)
        for reason, some in found.unreadable.by_reason.items()
    }
    reasons["marked"] = marks.unreadable.clip(0, length)
    reasons["not annotated"] = without(_passed_over(found, empty), merged([vf, reasons["marked"]]), length)

    pauses, others = ([one for one in found.episodes if (one.kind == "pause") == wanted] for wanted in (True, False))
    beatless = [] if len(marks.rhythms) else episodes_outside(others, known / fs, PAUSE_SECONDS)
    beatless += [Episode("VF", start, stop, 1.0) for start, stop in vf / fs]
    unreadable, ventricular = Unreadable(reasons, length), [spans_of(beatless, kind) * fs for kind in ("VT", "VF")]
    masked = merged([unreadable.spans, *(some.round().astype(np.int64) for some in ventricular)])
    return replace(found, unreadable=unreadable, masked=masked, episodes=beatless + pauses)


def _passed_over(found: Beats, empty: np.ndarray) -> np.ndarray:
    """The long stretches without annotations in which the detector finds beats. Those at their ends stay whole."""
    fs, length = found.fs, found.unreadable.length
    has_beats = np.diff(np.searchsorted(found.samples, empty + np.array([fs, -fs])))[:, 0] > 0
    long = empty[(lengths(empty) > LONGEST_PAUSE_SECONDS * fs) & has_beats]
    return np.where(long == [0, length], long, long + np.array([1, -1]) * round(fs / 2))


def _annotated(marks: Annotations, rhythm: str, length: int) -> np.ndarray:
    found = [np.column_stack(one[:2]) for one in rhythm_spans(marks) if one.classes == (rhythm,)]
    return merged([NO_SPANS, *found]).clip(0, length).astype(np.int64)
