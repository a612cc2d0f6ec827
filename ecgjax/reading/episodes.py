"""Episodes of atrial and ventricular fibrillation, tachycardias and pauses. Times are in seconds."""

from dataclasses import dataclass

import numpy as np

from ecgjax.reading.beats.first_stage import Proposals
from ecgjax.reading.beats.silences import Silences
from ecgjax.signals.spans import lengths, merged, overlaps, spans

KINDS = ("AF", "VT", "VF", "pause", "SVT")
# The usual clinical definition: three ventricular beats at over 100 bpm.
_RUN_BEATS, FAST_RATE = 3, 100
# A shorter run of S beats is no episode.
SVT_BEATS = 8
# These were chosen on validation data. Evidence is the log odds of a rhythm at a beat.
_MOST_EVIDENCE, _COST_OF_A_CHANGE, _SHORTEST_AF_SECONDS, _FEWEST_AF_BEATS = 4, 20, 6, 8
# Log odds in favour of AF, for which validation recordings gave the best F1.
_BIAS_TO_AF = 0.7
# The cost of a change to or from SVT. It is a guess, since the validation records have too few episodes to fit it.
_COST_OF_SVT = 12
# Each beat of VT is at least this likely to be V. It was chosen on the bedside alarms for training and validation.
_V_IN_A_RUN = 0.27
# AF goes on through an unreadable span that is shorter than this.
_BRIDGED_SECONDS = 15


@dataclass(frozen=True)
class Episode:
    """`probability` is the network's, as a mean over the episode."""

    kind: str
    start_s: float
    end_s: float
    probability: float


def atrial_fibrillation(times: np.ndarray, p: np.ndarray, readable: np.ndarray) -> list[Episode]:
    """From the probability of AF at each beat. `readable` are the spans in which beats could be told."""
    episodes = []
    for start, stop in merged([readable], apart=_BRIDGED_SECONDS):
        within = slice(*np.searchsorted(times, [start, stop]))
        # An episode reaches halfway to the beat beyond it.
        edges = np.concatenate([[start], (times[within][1:] + times[within][:-1]) / 2, [stop]])
        for first, last in spans(_likeliest_course(_log_odds(p[within], 1 - p[within]) + _BIAS_TO_AF)):
            if last - first >= _FEWEST_AF_BEATS and edges[last] - edges[first] >= _SHORTEST_AF_SECONDS:
                episodes.append(Episode("AF", edges[first], edges[last], p[within][first:last].mean()))
    return episodes


def supraventricular_tachycardia(times: np.ndarray, s: np.ndarray, n: np.ndarray, known: np.ndarray) -> list[Episode]:
    """From each beat's probabilities of S and N. `known` says which intervals between beats were seen."""
    episodes, runs = [], spans(known & (np.diff(times) < 60 / FAST_RATE)) + 1
    for start, stop in runs[lengths(runs) >= SVT_BEATS]:
        evidence = _log_odds(s[start:stop], n[start:stop])
        for first, last in start + spans(_likeliest_course(evidence, _COST_OF_SVT)):
            if last - first >= SVT_BEATS:
                episodes.append(Episode("SVT", times[first], times[last - 1], s[first:last].mean()))
    return episodes


def ventricular_runs(ventricular: np.ndarray, known: np.ndarray, fewest: int = _RUN_BEATS) -> np.ndarray:
    """`[runs, 2]`: the first and the last beat of each. `known` says which intervals between beats were seen."""
    runs = spans(ventricular[:-1] & ventricular[1:] & known)
    return runs[lengths(runs) + 1 >= fewest]


def ventricular_tachycardia(times: np.ndarray, p: np.ndarray, known: np.ndarray) -> list[Episode]:
    """The runs that are fast for three beats somewhere. `p` is each beat's probability of V."""
    runs, apart = ventricular_runs(p > _V_IN_A_RUN, known), _RUN_BEATS - 1
    is_fast = 60 * apart > FAST_RATE * (times[apart:] - times[:-apart])
    return [
        Episode("VT", times[first], times[last], p[first : last + 1].mean())
        for first, last in runs
        if is_fast[first : last + 1 - apart].any()
    ]


def without_beats(proposals: Proposals, silent: Silences) -> list[Episode]:
    """Pauses, VF, and VT whose complexes cannot be told apart."""
    fs, ventricular = proposals.fs, silent.ventricular
    is_vf = np.array(
        [proposals.within("VF", *one).mean() > proposals.within("VT", *one).mean() for one in ventricular], bool
    )
    by_kind = {"VF": merged([proposals.vf, ventricular[is_vf]]), "VT": ventricular[~is_vf]}
    return [
        *(
            Episode(kind, a / fs, b / fs, proposals.within(kind, a, b).mean())
            for kind in by_kind
            for a, b in by_kind[kind]
        ),
        *(
            Episode("pause", a / fs, b / fs, 1 - proposals.within("activity", a + fs / 2, b - fs / 2).mean())
            for a, b in silent.pauses
        ),
    ]


def in_order(episodes: list[Episode]) -> list[Episode]:
    """By their starts. VT that goes on while its beats come and go is one episode."""
    runs = sorted((episode for episode in episodes if episode.kind == "VT"), key=lambda episode: episode.start_s)
    starts, joined = spans_of(runs, "VT")[:, 0], [episode for episode in episodes if episode.kind != "VT"]
    for start, stop in merged([spans_of(runs, "VT")], apart=0.2):
        parts = runs[slice(*np.searchsorted(starts, [start, stop]))]
        weights = lengths(spans_of(parts, "VT"))
        joined.append(Episode("VT", start, stop, np.average([run.probability for run in parts], weights=weights)))
    return sorted(joined, key=lambda episode: episode.start_s)


def spans_of(episodes: list[Episode], kind: str) -> np.ndarray:
    return np.array([(e.start_s, e.end_s) for e in episodes if e.kind == kind], np.float64).reshape(-1, 2)


def _log_odds(p: np.ndarray, against: np.ndarray) -> np.ndarray:
    return np.log((p + 1e-9) / (against + 1e-9))


def _likeliest_course(log_odds: np.ndarray, cost: float = _COST_OF_A_CHANGE) -> np.ndarray:
    """Whether each beat is in a rhythm, where each change has a `cost`: Viterbi's algorithm for two states."""
    evidence = np.clip(log_odds, -_MOST_EVIDENCE, _MOST_EVIDENCE)
    # How much better the best course that ends in the rhythm is than the best that does not.
    margins, margin = [], 0.0
    for more in evidence.tolist():
        margin = min(max(margin, -cost), cost) + more
        margins.append(margin)
    course, inside = [], margin > 0
    for margin in reversed(margins):
        inside = margin > 0 if abs(margin) > cost else inside
        course.append(inside)
    return np.array(course[::-1], bool)


def are_in(kind: str, times: np.ndarray, episodes: list[Episode]) -> np.ndarray:
    return overlaps(times - 1e-9, times + 1e-9, spans_of(episodes, kind))
