"""Label a whole recording with a run's model, through that run's own preprocessing."""

from dataclasses import dataclass

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.metrics import decide
from ecgjax.examples.cutting import extents
from ecgjax.inference.chunked_examples import ChunkedExamples
from ecgjax.inference.leads import select_leads
from ecgjax.recordings import Recording
from ecgjax.recordings.leads import find_lead
from ecgjax.runs.run import Run
from ecgjax.runs.scoring import mean_by_owner
from ecgjax.signals.detection.beats import Beats, find_beats
from ecgjax.signals.detection.unreadable import Unreadable, dead_spans
from ecgjax.sources.beat_classes import SYMBOLS
from ecgjax.sources.label_sets import label_names

# PhysioNet's symbol for a beat that cannot be classified.
UNSURE = "Q"
_MAX_UNREADABLE_SHARE, _SHORTEST_SECONDS = 0.2, 0.5


@dataclass(frozen=True, eq=False)
class Labelling:
    """`recording` has only the leads that were read. There is a row for each beat, window or stretch of one class.

    One that is not `sure` reaches into unreadable signal; its probabilities are all equal.
    """

    recording: Recording
    beats: Beats
    examples: ChunkedExamples
    samples: np.ndarray
    probabilities: np.ndarray
    labels: np.ndarray
    sure: np.ndarray
    # The probabilities of the whole recording, for a run that labels whole recordings.
    whole: np.ndarray | None

    @property
    def by_beat(self) -> bool:
        return self.examples.by_beat

    @property
    def symbols(self) -> np.ndarray:
        """Each beat's label as one of PhysioNet's symbols."""
        return np.where(np.isin(self.labels, SYMBOLS), self.labels, UNSURE)


def label_recording(run: Run, recording: Recording, where: object) -> Labelling:
    """Label a recording in the run's main target."""
    layout, target = run.manifest.layout, run.targets[0]
    if layout.fs is None:
        raise EcgjaxError(f"{run.path} was trained on a table of unknown sampling rate. Train it with data.fs.")
    recording = select_leads(recording, layout, where)
    seconds, by_beat = len(recording.signal) / recording.fs, layout.cutting.unit == "beat"
    needed = _SHORTEST_SECONDS if by_beat else max(layout.cutting.shortest(layout), 2) / layout.fs
    if seconds < needed * 0.999:
        raise EcgjaxError(f"{where} lasts {seconds:.3g} s, which is too short: this model needs {needed:.3g} s.")

    beats = find_beats(recording.signal[:, find_lead(recording.leads, "II") or 0], recording.fs)
    examples = ChunkedExamples(recording, layout, beats.samples, beats.unreadable.spans)
    results = [
        (part.index["sample"].copy(), run.scorer.logits(part), *extents(part, recording.fs))
        for part in map(examples.of, examples.chunks)
    ]
    samples, logits, starts, stops = map(np.concatenate, zip(*results, strict=True))
    p = run.scorer.probabilities(logits, target)
    whole = (
        run.scorer.probabilities(logits.mean(0, keepdims=True), target)[0] if layout.cutting.unit == "record" else None
    )
    if target.kind == "positions":
        p, starts, stops = _stretches_of_one_class(p, starts, stops)
        samples = np.round(starts).astype(np.int64)
    allowed = 1e-3 if by_beat else _MAX_UNREADABLE_SHARE * (stops - starts)
    sure = np.all([fault.within(starts, stops) <= allowed for fault in _faults(recording, beats)], 0)
    p[~sure] = 0.5 if run.manifest.multilabel else 1 / len(run.classes)
    labels = np.where(
        sure, label_names(decide(p, run.manifest.multilabel), run.classes), UNSURE if by_beat else "unreadable"
    )
    return Labelling(recording, beats, examples, samples, p, labels, sure, whole)


def _faults(recording: Recording, beats: Beats) -> list[Unreadable]:
    """Beats are found in one lead, but any of several may have fallen off."""
    leads = recording.signal.T if len(recording.leads) > 1 else ()
    return [beats.unreadable, *(Unreadable(dead_spans(lead, recording.fs), len(lead)) for lead in leads)]


def _stretches_of_one_class(p: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, ...]:
    """Join `[windows, positions, classes]` into stretches, each with its mean probabilities, its start and its stop."""
    edges = np.append(np.linspace(starts, stops, p.shape[1], endpoint=False, axis=1).ravel(), stops[-1])
    p = p.reshape(-1, p.shape[2])
    changes = np.diff(p.argmax(1), prepend=-1) != 0
    firsts = np.flatnonzero(changes)
    return mean_by_owner(p, np.cumsum(changes) - 1), edges[firsts], edges[np.append(firsts[1:], len(p))]
