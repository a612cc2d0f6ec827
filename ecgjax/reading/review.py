"""What a person says of a recording, in place of the detector. `given.py` and `corrected.py` make it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ecgjax.evaluation.matching import SAME_BEAT_SECONDS
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.beats.silences import PAUSE_SECONDS
from ecgjax.reading.episodes import Episode, episodes_outside, in_order
from ecgjax.signals.beat_timing import nearest
from ecgjax.signals.spans import NO_SPANS, merged

# Where a beat's label comes from.
SOURCES = MODEL, EPISODE, ANSWERED, SIMILAR, GIVEN = "model", "episode", "answered", "similar", "given"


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


def beats_at(found: Beats, samples: np.ndarray) -> Beats:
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
