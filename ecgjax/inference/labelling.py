"""Label a whole recording with a run's model, through that run's own preprocessing."""

from dataclasses import dataclass

import numpy as np

from ecgjax.datasets.cuts import extents
from ecgjax.datasets.dataset import Dataset
from ecgjax.datasets.labels import SYMBOLS, label_names
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.metrics import decide
from ecgjax.inference.detection import Beats, find_beats
from ecgjax.inference.leads import select_leads
from ecgjax.inference.pieces import Examples
from ecgjax.inference.quality import Unreadable, dead_spans
from ecgjax.inference.scoring import Scorer
from ecgjax.recordings import Recording
from ecgjax.recordings.leads import find_lead

# PhysioNet's symbol for a beat that cannot be classified.
UNSURE = "Q"
_MAX_UNREADABLE_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Labelling:
    """`recording` has only the leads that were read. There is one example for each beat, or for each segment.

    An example that is not `sure` reaches into unreadable signal; its probabilities are all equal.
    """

    recording: Recording
    beats: Beats
    examples: Examples
    samples: np.ndarray
    probabilities: np.ndarray
    labels: np.ndarray
    sure: np.ndarray

    @property
    def by_beat(self) -> bool:
        return self.examples.layout.cut != "segment"

    @property
    def symbols(self) -> np.ndarray:
        """Each beat's label as one of PhysioNet's symbols."""
        return np.where(np.isin(self.labels, SYMBOLS), self.labels, UNSURE)


def label_recording(scorer: Scorer, recording: Recording, where: object) -> Labelling:
    run = scorer.run
    layout = run.manifest.layout
    if layout.fs is None:
        raise EcgjaxError(f"{run.path} was trained on a table of unknown sampling rate. Train it with data.fs.")
    recording = select_leads(recording, layout, where)
    seconds = len(recording.signal) / recording.fs
    needed = layout.window / layout.fs if layout.cut == "segment" else 0.5
    if seconds < needed * 0.999:
        raise EcgjaxError(f"{where} lasts {seconds:.3g} s, which is too short: this model needs {needed:.3g} s.")

    beats = find_beats(recording.signal[:, find_lead(recording.leads, "II") or 0], recording.fs)
    examples = Examples(recording, layout, beats.samples, beats.unreadable.spans)
    # Beats are found in one lead, but any of several may have fallen off.
    leads = recording.signal.T if len(recording.leads) > 1 else ()
    faults = [beats.unreadable, *(Unreadable(dead_spans(lead, recording.fs), len(lead)) for lead in leads)]
    results = [
        (part.index["sample"].copy(), scorer(part), _readable(part, recording.fs, faults))
        for part in map(examples.of, examples.pieces)
    ]
    samples, p, sure = map(np.concatenate, zip(*results, strict=True))
    p[~sure] = 0.5 if run.manifest.multilabel else 1 / len(run.classes)
    labels = label_names(decide(p, run.manifest.multilabel), run.classes)
    unsure = "unreadable" if layout.cut == "segment" else UNSURE
    return Labelling(recording, beats, examples, samples, p, np.where(sure, labels, unsure), sure)


def _readable(examples: Dataset, fs: float, faults: list[Unreadable]) -> np.ndarray:
    starts, stops = extents(examples, fs)
    allowed = _MAX_UNREADABLE_SHARE * (stops - starts) if examples.layout.cut == "segment" else 1e-3
    return np.all([fault.within(starts, stops) <= allowed for fault in faults], 0)
