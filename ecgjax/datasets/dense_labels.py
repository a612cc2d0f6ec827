"""Label sets with a class for each position, and how WFDB annotations turn into them."""

import numpy as np

from ecgjax.datasets.beat_classes import AAMI_CLASSES, beat_labels
from ecgjax.datasets.labelled_record import LabelSet, Spans
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations
from ecgjax.signals.spans import NO_SPANS, merged, overlaps

BEATS = LabelSet("beats", ("none", "N", "S", "V"), "positions", "segment")
RHYTHM = LabelSet("rhythm", ("other", "AF", "VT", "VF"), "positions", "segment")
NOISE = LabelSet("noise", ("clean", "noise"), "positions", "segment")
WAVES = LabelSet("waves", ("none", "P", "QRS", "T"), "positions", "segment")
# What a network must learn to read a recording for `predict`.
SIGNAL_TARGETS = (BEATS.name, RHYTHM.name, NOISE.name)

_ANY_BEAT = ("N", "S", "V")
# A beat is labelled this long on each side of its annotation, which is three positions at 32 Hz.
BEAT_SECONDS = 0.047
# For so long after a beat, a line without waves is known to be asystole. Later, a window may show no beat to tell by.
ASYSTOLE_SECONDS = 11
# A longer stretch without an annotated beat, at an end of a record, is not annotated, but for the nearest beat.
LONGEST_PAUSE_SECONDS, _BEAT_REACH_SECONDS = 10, 0.2
# Atrial flutter counts as AF, and ventricular flutter as VF. Under noise, the rhythm is not known.
_RHYTHMS = {"AFIB": ("AF",), "AF": ("AF",), "AFL": ("AF",), "VT": ("VT",), "NOISE": RHYTHM.classes}
_RHYTHMS |= dict.fromkeys(("VF", "VFIB", "VFL"), ("VF",))


def throughout(recording: Recording, *classes: str) -> Spans:
    """Label every position of a recording as one of `classes`."""
    return Spans(np.array([0]), np.array([len(recording.signal)]), classes)


def beat_spans(recording: Recording, annotations: Annotations, knows_classes: bool = True) -> list[Spans]:
    """A paced beat counts as N, and a fusion or unclassifiable one as of any class. In flutter nothing is known."""
    reach, labels = (
        BEAT_SECONDS * recording.fs,
        beat_labels(np.where(annotations.symbols == "/", "N", annotations.symbols), "aami"),
    )
    spans = [throughout(recording, "none")]
    for number, name in enumerate(AAMI_CLASSES):
        beats = annotations.samples[labels == number]
        spans.append(Spans(beats - reach, beats + reach, (name,) if knows_classes and name in _ANY_BEAT else _ANY_BEAT))
    return [*spans, Spans(annotations.flutter[:, 0], annotations.flutter[:, 1], BEATS.classes)]


def unknown_outside_annotations(
    positions: dict[str, list[Spans]], recording: Recording, annotations: Annotations
) -> dict[str, list[Spans]]:
    """Annotators may start late and stop early. What follows from their beats is unknown before and after.

    An annotated rhythm lasts until the next one, or to the end, and so stays known.
    """
    marked = np.concatenate([annotations.samples, annotations.flutter.ravel()]).clip(0, len(recording.signal))
    if not len(marked):
        return positions
    outside = np.array([[0, marked.min()], [marked.max(), len(recording.signal)]])
    long = np.diff(outside)[:, 0] > LONGEST_PAUSE_SECONDS * recording.fs
    starts, stops = (outside + np.array([[0, -1], [1, 0]]) * _BEAT_REACH_SECONDS * recording.fs)[long].T
    affected = (BEATS, WAVES) if len(annotations.rhythms) or len(annotations.flutter) else (BEATS, WAVES, RHYTHM)
    return positions | {
        each.name: [*positions[each.name], Spans(starts, stops, each.classes)]
        for each in affected
        if each.name in positions
    }


def beats_of_vt(annotations: Annotations) -> list[Spans]:
    """Give partial labels for a data set that marks no beats: any beat in ventricular tachycardia is V."""
    return [_while(annotations, "VT", ("none", "V"))]


def rhythm_spans(annotations: Annotations) -> list[Spans]:
    """Label each rhythm until the next is annotated. Before the first, none is known."""
    spans = [
        _while(annotations, name, _RHYTHMS.get(name, ("other",))) for name in np.unique(annotations.rhythms).tolist()
    ]
    return [*spans, Spans(annotations.flutter[:, 0], annotations.flutter[:, 1], ("VF",))]


def wave_spans(recording: Recording, annotations: Annotations) -> list[Spans]:
    """What annotated beats and rhythms say of waves: where a complex is and is not, and where there is no P wave.

    There is none in AF, nor around an early V beat, which has a T wave.
    """

    def around(beats: np.ndarray, start: float, stop: float, *classes: str) -> Spans:
        return Spans(beats + start * recording.fs, beats + stop * recording.fs, classes)

    beats, rr = (
        annotations.samples,
        np.diff(annotations.samples, prepend=0, append=len(recording.signal)) / recording.fs,
    )
    early = beats[(annotations.symbols == "V") & (rr[:-1] < 0.75 * rr[1:]) & (rr[1:] > 0.7)]
    af = [one for one in rhythm_spans(annotations) if one.classes == ("AF",)]
    in_af = beats[overlaps(beats, beats + 1, merged([NO_SPANS, *(np.column_stack(one[:2]) for one in af)]))]
    return [
        throughout(recording, "none", "P", "T"),
        *(one._replace(classes=("none", "T")) for one in af),
        around(early, -0.3, 0.3, "none", "T"),
        around(beats, -0.14, 0.16, *WAVES.classes),
        around(np.union1d(early, in_af), -0.14, 0.16, "none", "QRS", "T"),
        around(beats, -0.012, 0.012, "QRS"),
        around(early, 0.24, 0.26, "T"),
        Spans(annotations.flutter[:, 0], annotations.flutter[:, 1], WAVES.classes),
    ]


def noise_spans(annotations: Annotations) -> list[Spans]:
    """Label noise for a data set that marks it as if it were a rhythm."""
    names = np.unique(annotations.rhythms).tolist()
    return [_while(annotations, name, ("noise",) if name == "NOISE" else ("clean",)) for name in names]


def _while(annotations: Annotations, rhythm: str, classes: tuple[str, ...]) -> Spans:
    stops = np.append(annotations.rhythm_starts[1:], np.inf)
    return Spans(
        annotations.rhythm_starts[annotations.rhythms == rhythm], stops[annotations.rhythms == rhythm], classes
    )
