"""Episodes of atrial and ventricular fibrillation, tachycardias and pauses. Times are in seconds."""

from dataclasses import dataclass, replace

import numpy as np

from ecgjax.signals.spans import lengths, merged, overlaps

KINDS = ("AF", "VT", "VF", "pause", "SVT")


@dataclass(frozen=True)
class Episode:
    """An episode of one of `KINDS`. Its `probability` is a mean over the episode."""

    kind: str
    start_s: float
    end_s: float
    probability: float


def spans_of(episodes: list[Episode], kind: str) -> np.ndarray:
    """The `[episodes, 2]` of starts and ends of one kind."""
    return np.array([(e.start_s, e.end_s) for e in episodes if e.kind == kind], np.float64).reshape(-1, 2)


def are_in(kind: str, times: np.ndarray, episodes: list[Episode]) -> np.ndarray:
    """Whether each time lies in an episode of one kind."""
    return overlaps(times - 1e-9, times + 1e-9, spans_of(episodes, kind))


def episodes_outside(episodes: list[Episode], cuts: np.ndarray, shortest: float) -> list[Episode]:
    """Take the disjoint `[spans, 2]` of `cuts` out of the episodes. A piece of under `shortest` seconds is dropped."""
    kept = []
    for episode in episodes:
        inside = cuts[
            np.searchsorted(cuts[:, 1], episode.start_s, "right") : np.searchsorted(cuts[:, 0], episode.end_s)
        ]
        pieces = np.concatenate([[episode.start_s], inside.ravel(), [episode.end_s]]).reshape(-1, 2)
        kept += [replace(episode, start_s=a, end_s=b) for a, b in pieces if b - a >= shortest or not len(inside)]
    return kept


def in_order(episodes: list[Episode]) -> list[Episode]:
    """Sort episodes by their starts. VT that goes on while its beats come and go becomes one episode."""
    runs = sorted((episode for episode in episodes if episode.kind == "VT"), key=lambda episode: episode.start_s)
    starts, joined = spans_of(runs, "VT")[:, 0], [episode for episode in episodes if episode.kind != "VT"]
    for start, stop in merged([spans_of(runs, "VT")], apart=0.2):
        parts = runs[slice(*np.searchsorted(starts, [start, stop]))]
        weights = lengths(spans_of(parts, "VT"))
        joined.append(Episode("VT", start, stop, np.average([run.probability for run in parts], weights=weights)))
    return sorted(joined, key=lambda episode: episode.start_s)
