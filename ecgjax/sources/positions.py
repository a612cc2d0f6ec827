"""Label sets with a class for each position, and how WFDB annotations turn into them."""

import numpy as np

from ecgjax.recordings import Recording
from ecgjax.recordings.wfdb import Annotations
from ecgjax.signals.spans import NO_SPANS, merged, overlaps
from ecgjax.sources.beat_classes import AAMI_CLASSES, beat_labels
from ecgjax.sources.label_sets import LabelSet
from ecgjax.sources.labelled_record import Spans

BEATS = LabelSet("beats", ("none", "N", "S", "V"), "positions", "segment")
RHYTHM = LabelSet("rhythm", ("other", "AF", "VT", "VF"), "positions", "segment")
NOISE = LabelSet("noise", ("clean", "noise"), "positions", "segment")
WAVES = LabelSet("waves", ("none", "P", "QRS", "T"), "positions", "segment")
# What a network must learn to read a recording for `predict`.
SIGNAL_TARGETS = (BEATS.name, RHYTHM.name, NOISE.name)

_ANY_BEAT = ("N", "S", "V")
# A beat is marked this long on each side of its annotation, which is three positions at 32 Hz.
BEAT_SECONDS = 0.047
# A longer stretch without a marked beat, at an end of a record, counts as not annotated, but for the nearest beat.
_LONGEST_PAUSE_SECONDS, _BEAT_REACH_SECONDS = 10, 0.2
# Atrial flutter counts as AF, and ventricular flutter as VF. Under noise, the rhythm is not known.
_RHYTHMS = {"AFIB": ("AF",), "AF": ("AF",), "AFL": ("AF",), "VT": ("VT",), "NOISE": RHYTHM.classes}
_RHYTHMS |= dict.fromkeys(("VF", "VFIB", "VFL"), ("VF",))


def throughout(recording: Recording, *classes: str) -> Spans:
    """Every position of a recording has one of `classes`."""
    return Spans(np.array([0]), np.array([len(recording.signal)]), classes)


def beat_spans(recording: Recording, marks: Annotations, knows_classes: bool = True) -> list[Spans]:
    """A paced beat counts as N, and a fusion or unclassifiable one as of any class. In flutter nothing is known."""
    reach, labels = BEAT_SECONDS * recording.fs, beat_labels(np.where(marks.symbols == "/", "N", marks.symbols), "aami")
    spans = [throughout(recording, "none")]
    for number, name in enumerate(AAMI_CLASSES):
        beats = marks.samples[labels == number]
        spans.append(Spans(beats - reach, beats + reach, (name,) if knows_classes and name in _ANY_BEAT else _ANY_BEAT))
    return [*spans, Spans(marks.flutter[:, 0], marks.flutter[:, 1], BEATS.classes)]


def unknown_outside_annotations(
    positions: dict[str, list[Spans]], recording: Recording, marks: Annotations
) -> dict[str, list[Spans]]:
    """Annotators may start late and stop early. What follows from their beats is unknown before and after.

    A marked rhythm lasts until the next one, or to the end, and so stays known.
    """
    marked = np.concatenate([marks.samples, marks.flutter.ravel()]).clip(0, len(recording.signal))
    if not len(marked):
        return positions
    outside = np.array([[0, marked.min()], [marked.max(), len(recording.signal)]])
    long = np.diff(outside)[:, 0] > _LONGEST_PAUSE_SECONDS * recording.fs
    starts, stops = (outside + np.array([[0, -1], [1, 0]]) * _BEAT_REACH_SECONDS * recording.fs)[long].T
    affected = (BEATS, WAVES) if len(marks.rhythms) or len(marks.flutter) else (BEATS, WAVES, RHYTHM)
    return positions | {
        each.name: [*positions[each.name], Spans(starts, stops, each.classes)]
        for each in affected
        if each.name in positions
    }


def beats_of_vt(marks: Annotations) -> list[Spans]:
    """For a data set that marks no beats: those of ventricular tachycardia can only be V."""
    return [_while(marks, "VT", ("none", "V"))]


def rhythm_spans(marks: Annotations) -> list[Spans]:
    """Each rhythm lasts until the next is marked. Before the first, none is known."""
    spans = [_while(marks, name, _RHYTHMS.get(name, ("other",))) for name in np.unique(marks.rhythms).tolist()]
    return [*spans, Spans(marks.flutter[:, 0], marks.flutter[:, 1], ("VF",))]


def wave_spans(recording: Recording, marks: Annotations) -> list[Spans]:
    """What marked beats and rhythms say of waves: where a complex is and is not, and where there is no P wave.

    There is none in AF, nor around an early V beat, which has a T wave.
    """

    def around(beats: np.ndarray, start: float, stop: float, *classes: str) -> Spans:
        return Spans(beats + start * recording.fs, beats + stop * recording.fs, classes)

    beats, rr = marks.samples, np.diff(marks.samples, prepend=0, append=len(recording.signal)) / recording.fs
    early = beats[(marks.symbols == "V") & (rr[:-1] < 0.75 * rr[1:]) & (rr[1:] > 0.7)]
    af = [one for one in rhythm_spans(marks) if one.classes == ("AF",)]
    in_af = beats[overlaps(beats, beats + 1, merged([NO_SPANS, *(np.column_stack(one[:2]) for one in af)]))]
    return [
        throughout(recording, "none", "P", "T"),
        *(one._replace(classes=("none", "T")) for one in af),
        around(early, -0.3, 0.3, "none", "T"),
        around(beats, -0.14, 0.16, *WAVES.classes),
        around(np.union1d(early, in_af), -0.14, 0.16, "none", "QRS", "T"),
        around(beats, -0.012, 0.012, "QRS"),
        around(early, 0.24, 0.26, "T"),
        Spans(marks.flutter[:, 0], marks.flutter[:, 1], WAVES.classes),
    ]


def noise_spans(marks: Annotations) -> list[Spans]:
    """For a data set that marks noise as if it were a rhythm."""
    names = np.unique(marks.rhythms).tolist()
    return [_while(marks, name, ("noise",) if name == "NOISE" else ("clean",)) for name in names]


def _while(marks: Annotations, rhythm: str, classes: tuple[str, ...]) -> Spans:
    stops = np.append(marks.rhythm_starts[1:], np.inf)
    return Spans(marks.rhythm_starts[marks.rhythms == rhythm], stops[marks.rhythms == rhythm], classes)
