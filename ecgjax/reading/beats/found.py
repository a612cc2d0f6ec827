"""The beats that the detector finds in a recording, and those of a long recording's chunks as one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgjax.reading.episodes import Episode
from ecgjax.reading.unreadable import Unreadable
from ecgjax.signals.chunks import Chunk
from ecgjax.signals.spans import covered, lengths, merged, overlaps

# Two chunks may place one beat a few samples apart, and so on both sides of their seam, or on neither.
_SEAM_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class Beats:
    """The detector's result. Samples and spans are at the recording's own rate `fs`.

    Each beat has a sample, the calibrated `probabilities` of none, N, S and V, and the probability of `af`.
    """

    fs: float
    samples: np.ndarray
    probabilities: np.ndarray
    af: np.ndarray
    unreadable: Unreadable
    # Where no beat can be told: the unreadable spans, and ventricular rhythms without separate complexes.
    masked: np.ndarray
    # The gaps, the flat lines, and the noise that the network itself sees. Other unreadable spans only lack beats.
    without_signal: np.ndarray
    # For each lead, the spans in which it was much noisier than another, or had no signal.
    left_out: list[np.ndarray]
    # The episodes that have no beats: pauses, VF, and VT without separate complexes.
    episodes: list[Episode]

    @cached_property
    def times(self) -> np.ndarray:
        return self.samples / self.fs

    @cached_property
    def intervals(self) -> np.ndarray:
        """The seconds from each beat to the next, or NaN where no beat can be told between the two."""
        across = overlaps(self.samples[:-1], self.samples[1:], self.masked)
        return np.where(across, np.nan, np.diff(self.samples) / self.fs)

    def clearest_lead(self, start: float, stop: float) -> int:
        """The lead to show between two samples: the first, unless it is left out for a fifth more than another."""
        lost = np.array([covered(np.array(start), np.array(stop), spans) for spans in self.left_out])
        return int(lost.argmin()) if lost[0] - lost.min() > (stop - start) / 5 else 0


def joined(each: Sequence[Beats], chunks: Sequence[Chunk]) -> Beats:
    """Join the beats of chunks. Each chunk's count from its first sample, and hold for its stretch without margins."""
    fs = each[0].fs
    rows, seam, last = [], _SEAM_SECONDS * fs, -np.inf
    for found, chunk in zip(each, chunks, strict=True):
        samples = chunk.first + found.samples
        rows.append((samples >= max(chunk.start - seam, last + seam)) & (samples < chunk.stop))
        last = samples[rows[-1]].max(initial=0)

    def of_beats(values: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([some[own] for some, own in zip(values, rows, strict=True)])

    def of_spans(groups: list[np.ndarray]) -> np.ndarray:
        own = [np.clip(c.first + some, c.start, c.stop) for some, c in zip(groups, chunks, strict=True)]
        return merged(some[lengths(some) > 0] for some in own)

    reasons = each[0].unreadable.by_reason
    unreadable = {reason: of_spans([found.unreadable.by_reason[reason] for found in each]) for reason in reasons}
    return Beats(
        fs=fs,
        samples=of_beats([chunk.first + found.samples for found, chunk in zip(each, chunks, strict=True)]),
        probabilities=of_beats([found.probabilities for found in each]),
        af=of_beats([found.af for found in each]),
        unreadable=Unreadable(unreadable, chunks[-1].stop),
        masked=of_spans([found.masked for found in each]),
        without_signal=of_spans([found.without_signal for found in each]),
        left_out=[of_spans(list(groups)) for groups in zip(*(found.left_out for found in each), strict=True)],
        episodes=_joined_episodes(each, chunks, fs),
    )


def _joined_episodes(each: Sequence[Beats], chunks: Sequence[Chunk], fs: float) -> list[Episode]:
    episodes: list[Episode] = []
    for found, chunk in zip(each, chunks, strict=True):
        first, start, stop = chunk.first / fs, chunk.start / fs, chunk.stop / fs
        cut = {episode.kind: number for number, episode in enumerate(episodes) if episode.end_s == start}
        for episode in found.episodes:
            own = replace(episode, start_s=max(first + episode.start_s, start), end_s=min(first + episode.end_s, stop))
            if own.start_s == start < own.end_s and own.kind in cut:
                episodes[cut[own.kind]] = replace(episodes[cut[own.kind]], end_s=own.end_s)
            elif own.start_s < own.end_s:
                episodes.append(own)
    return episodes
