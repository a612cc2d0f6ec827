"""What the two stages find in one chunk of a recording, and the findings of all its chunks as one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgjax.reading.episodes import Episode
from ecgjax.signals.chunks import Chunk
from ecgjax.signals.spans import lengths, merged

# Two chunks may place one beat a few samples apart, and so on both sides of their seam, or on neither.
_SEAM_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class Findings:
    """Samples and spans are at the recording's own rate. The first three have a row for each beat."""

    samples: np.ndarray
    probabilities: np.ndarray
    af: np.ndarray
    # The spans that cannot be read, by their reason; and all in which no beat can be told.
    unreadable: dict[str, np.ndarray]
    masked: np.ndarray
    # The part of those that is unreadable for more than its lack of beats.
    without_signal: np.ndarray
    # For each lead, the spans in which others were read in its place.
    left_out: list[np.ndarray]
    # The episodes that have no beats.
    episodes: list[Episode]


def joined(each: Sequence[Findings], chunks: Sequence[Chunk], fs: float) -> Findings:
    """Each chunk's findings count from its first sample, and hold for its own stretch without the margins."""
    if len(each) == 1:
        return each[0]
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

    return Findings(
        samples=of_beats([chunk.first + found.samples for found, chunk in zip(each, chunks, strict=True)]),
        probabilities=of_beats([found.probabilities for found in each]),
        af=of_beats([found.af for found in each]),
        unreadable={reason: of_spans([found.unreadable[reason] for found in each]) for reason in each[0].unreadable},
        masked=of_spans([found.masked for found in each]),
        without_signal=of_spans([found.without_signal for found in each]),
        left_out=[of_spans(list(groups)) for groups in zip(*(found.left_out for found in each), strict=True)],
        episodes=_joined_episodes(each, chunks, fs),
    )


def _joined_episodes(each: Sequence[Findings], chunks: Sequence[Chunk], fs: float) -> list[Episode]:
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
