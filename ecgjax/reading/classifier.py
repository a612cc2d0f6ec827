"""Label a whole recording with a run's model, through that run's own preprocessing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecgjax.data.batches import segment_mean
from ecgjax.data.dataset import Dataset
from ecgjax.data.joining import concatenate
from ecgjax.data.windowing import extents
from ecgjax.datasets.beat_classes import AAMI_CLASSES, SYMBOLS
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.metrics import decide
from ecgjax.io.leads import find_lead
from ecgjax.io.recording import Recording
from ecgjax.reading.beats.detector import Detection
from ecgjax.reading.beats.loading import detector_of
from ecgjax.reading.chunked_examples import ChunkedExamples
from ecgjax.reading.unreadable import Unreadable, dead_spans_in_chunks
from ecgjax.runs.stored import StoredRun
from ecgjax.signals.spans import covered, merged
from ecgjax.targets import Target, label_names

# PhysioNet's symbol for a beat that cannot be classified.
UNSURE = "Q"
UNREADABLE = "unreadable"
# The label of every readable row of a regression.
ESTIMATED = "estimated"
NO_COVARIATES = np.empty((1, 0), np.float32)
_AAMI = Target("aami", AAMI_CLASSES)
_MAX_UNREADABLE_FRACTION, _SHORTEST_SECONDS = 0.2, 0.5


class Whole(NamedTuple):
    """One target's probabilities or estimates for a whole recording. They are NaN if none of it can be read."""

    target: Target
    outputs: np.ndarray
    thresholds: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Labelling:
    """`recording` has only the leads that were read. There is a row for each beat, window or stretch of one class.

    One that is not `sure` cannot be seen whole; its probabilities are all equal. In a regression, `probabilities`
    has the estimates, or NaN. `unreadable` has the beats' own spans, and those of any other lead that the model reads.
    """

    recording: Recording
    beats: Detection
    unreadable: Unreadable
    target: Target
    samples: np.ndarray
    probabilities: np.ndarray
    labels: np.ndarray
    sure: np.ndarray
    # What the model was given for each row. None where the network that found the beats labelled them too.
    examples: ChunkedExamples | None = None
    # For the main target and then the others, in regression or from a run on whole recordings.
    wholes: tuple[Whole, ...] = ()
    # How many segments have a label although a part of them cannot be read.
    partly_unreadable: int = 0
    thresholds: np.ndarray | None = None

    @property
    def classes(self) -> tuple[str, ...]:
        return self.target.classes

    @property
    def main_lead(self) -> int:
        """The lead that is measured and shown. The detector reads it first; a classifier's beats are found in it."""
        return 0 if self.examples is None else beat_lead(self.recording)

    def lead_to_show(self, start: float, stop: float) -> int:
        """Between two samples. It is the main lead, unless another was read in its place."""
        return self.beats.clearest_lead(start, stop) if self.examples is None else self.main_lead

    @property
    def by_beat(self) -> bool:
        return self.examples is None or self.examples.by_beat

    @property
    def classifies_beats(self) -> bool:
        return self.by_beat and not self.target.regression

    @property
    def symbols(self) -> np.ndarray:
        """Each beat's label as one of PhysioNet's symbols."""
        return np.where(np.isin(self.labels, SYMBOLS), self.labels, UNSURE)


def labels_beats(run: StoredRun) -> bool:
    return run.config.second_stage is not None or run.manifest.spec.windowing.unit == "beat"


def require_length(run: StoredRun, recording: Recording, where: object) -> None:
    spec, rate, seconds = run.manifest.spec, sampling_rate(run), len(recording.signal) / recording.fs
    needed = _SHORTEST_SECONDS if labels_beats(run) else max(spec.windowing.shortest(spec), 2) / rate
    if seconds < needed * 0.999:
        raise EcgjaxError(f"{where} lasts {seconds:.3g} s, which is too short: this model needs {needed:.3g} s.")


def label_each(
    run: StoredRun, recordings: Sequence[Recording], covariates: Sequence[np.ndarray] | None = None
) -> list[Labelling]:
    """Label recordings that have only the model's leads, in the run's main target. `covariates` are coded.

    A detector takes any number of leads. Several recordings must be short, and go through each network together.
    One alone may have any length.
    """
    if run.config.second_stage:
        return list(
            map(_as_found, recordings, detector_of(run).detect_each([(one.signal, one.fs) for one in recordings]))
        )
    found = detector_of(run).detect_each([(one.signal[:, beat_lead(one)], one.fs) for one in recordings])
    each = [
        ChunkedExamples(one, run.manifest.spec, beats.samples, beats.masked, coded)
        for one, beats, coded in zip(recordings, found, covariates or [NO_COVARIATES] * len(found), strict=True)
    ]
    if len(each) == 1:
        fs = recordings[0].fs
        chunks = [_scored(part, run.scorer.logits(part), fs) for part in map(each[0].of, each[0].chunks)]
        return [_classified(run, found[0], each[0], _Scored(*map(np.concatenate, zip(*chunks, strict=True))))]
    parts = [examples.around(0) for examples in each]
    logits = np.split(run.scorer.logits(concatenate(parts.copy())), np.cumsum([len(part) for part in parts])[:-1])
    return [
        _classified(run, beats, examples, _scored(part, own, examples.recording.fs))
        for beats, examples, part, own in zip(found, each, parts, logits, strict=True)
    ]


def sampling_rate(run: StoredRun) -> float:
    """The rate at which a run's model reads. Without one, it cannot label a recording."""
    if run.manifest.spec.fs is None:
        raise EcgjaxError(f"{run.path} was trained on a table of unknown sampling rate. Train it with data.fs.")
    return run.manifest.spec.fs


def beat_lead(recording: Recording) -> int:
    """The one of a model's leads in which beats are found."""
    return find_lead(recording.leads, "II") or 0


def _as_found(recording: Recording, beats: Detection) -> Labelling:
    """In the AAMI classes. No beat is called F, and the probability of Q is that of its being no beat at all."""
    none, normal, early, ventricular = beats.probabilities.T
    p = np.column_stack([normal, early, ventricular, np.zeros(len(none)), none]).astype(np.float32)
    p[~beats.sure] = 1 / len(AAMI_CLASSES)
    labels = np.where(beats.sure, label_names(p.argmax(1), AAMI_CLASSES), UNSURE)
    return Labelling(recording, beats, beats.unreadable, _AAMI, beats.samples, p, labels, beats.sure)


class _Scored(NamedTuple):
    """For each example: its place, the model's logits, and where its signal starts and stops."""

    samples: np.ndarray
    logits: np.ndarray
    starts: np.ndarray
    stops: np.ndarray


def _scored(part: Dataset, logits: np.ndarray, fs: float) -> _Scored:
    return _Scored(part.index["sample"].copy(), logits, *extents(part, fs))


def _classified(run: StoredRun, beats: Detection, examples: ChunkedExamples, scored: _Scored) -> Labelling:
    """By a model of beats or of segments."""
    target, recording = run.targets[0], examples.recording
    samples, logits, starts, stops = scored
    p = run.scorer.probabilities(logits, target)
    if target.dense:
        p, starts, stops = _stretches_of_one_class(p, starts, stops)
        samples = np.round(starts).astype(np.int64)
    others = _dead_in_other_leads(recording)
    unreadable = replace(beats.unreadable, by_reason=beats.unreadable.by_reason | others)
    intact = covered(starts, stops, unreadable.spans) <= 1e-3
    # A model of segments needs no beats, and may have learned signals in which the detector finds none.
    lost = covered(starts, stops, merged([beats.without_signal, *others.values()]))
    sure = intact & beats.sure if examples.by_beat else lost <= _MAX_UNREADABLE_FRACTION * (stops - starts)
    if run.manifest.spec.windowing.unit == "segment" and not target.dense:  # a lost second looks like an irregular beat
        dead = [spans for reason, spans in unreadable.by_reason.items() if reason.startswith(("gap", "flat"))]
        sure &= covered(starts, stops, merged(dead)) <= 1e-3
    p, thresholds = p.copy(), run.thresholds.get(target.name)
    p[~sure] = np.nan if target.regression else 0.5 if target.multilabel else 1 / len(run.classes)
    names = ESTIMATED if target.regression else label_names(decide(p, target.multilabel, thresholds), run.classes)
    labels = np.where(sure, names, UNSURE if examples.by_beat else UNREADABLE)
    wholes, partly = () if target.dense else _wholes(run, logits[sure]), int((sure & ~intact).sum())
    return Labelling(
        recording, beats, unreadable, target, samples, p, labels, sure, examples, wholes, partly, thresholds
    )


def _wholes(run: StoredRun, logits: np.ndarray) -> tuple[Whole, ...]:
    """From the mean logits of the readable examples."""
    on_recordings = run.manifest.spec.windowing.unit == "record"
    targets = [target for target in run.targets if target.regression or (on_recordings and not target.dense)]
    if run.targets[0] not in targets:
        return ()
    mean = logits.mean(0, keepdims=True) if len(logits) else np.full((1, *logits.shape[1:]), np.nan)
    return tuple(Whole(one, run.scorer.probabilities(mean, one)[0], run.thresholds.get(one.name)) for one in targets)


def _dead_in_other_leads(recording: Recording) -> dict[str, np.ndarray]:
    """Beats are found in one lead, but any other that the model reads may have fallen off."""
    return {
        f"{reason} in {name}": spans
        for column, name in enumerate(recording.leads)
        if column != beat_lead(recording)
        for reason, spans in dead_spans_in_chunks(recording.signal[:, column], recording.fs).items()
    }


def _stretches_of_one_class(p: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, ...]:
    """Join `[windows, positions, classes]` into stretches, each with its mean probabilities, its start and its stop."""
    edges = np.append(np.linspace(starts, stops, p.shape[1], endpoint=False, axis=1).ravel(), stops[-1])
    p = p.reshape(-1, p.shape[2])
    changes = np.diff(p.argmax(1), prepend=-1) != 0
    firsts = np.flatnonzero(changes)
    return segment_mean(p, np.cumsum(changes) - 1), edges[firsts], edges[np.append(firsts[1:], len(p))]
