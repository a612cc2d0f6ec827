"""Decide the rhythm: the episodes, and the label of each beat. This is the one place where AF and ectopy are called.

The evidence is the detector's, beat by beat. Of a short ECG with several leads, the statement model's probabilities
are a prior for that evidence. The statements on the rhythm then follow from what is decided here. What a
person has decided, in a `Review`, goes before both.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from ecgjax.reading.beats.features import AFTER_SECONDS, BEFORE_SECONDS
from ecgjax.reading.episodes import Episode, are_in, episodes_outside, in_order, spans_of
from ecgjax.reading.review import EPISODE, MODEL, SIMILAR, Review
from ecgjax.signals.spans import between, lengths, merged, overlaps, spans

# PhysioNet's symbol for a beat that cannot be classified.
UNSURE = "Q"
_LABELS = np.array(["N", "S", "V"])
# VT is by the usual definition three ventricular beats at over 100 bpm. A shorter run of S beats is no episode.
_RUN_BEATS, FAST_RATE, SVT_BEATS = 3, 100, 8
# These were chosen on validation data. Evidence is the log odds of a rhythm at a beat.
_MOST_EVIDENCE, _COST_OF_A_CHANGE, _SHORTEST_AF_SECONDS, _FEWEST_AF_BEATS, _BIAS_TO_AF = 4, 20, 6, 8, 0.7
# The cost of a change to or from SVT. It is a guess, since the validation records have too few episodes to fit it.
_COST_OF_SVT = 12
# Each beat of VT is at least this likely to be V. It was chosen on the bedside alarms for training and validation.
_V_IN_A_RUN = 0.27
# AF goes on through an unreadable span that is shorter than this. An ectopic beat is not believed this near to an end.
_BRIDGED_SECONDS, _EDGE_SECONDS = 15, 0.25
# Wide beats keep the pace of the beats before them if their intervals differ by less than this fraction.
_SAME_PACE, _SURE_V = 0.1, 0.8
# For each decision: the statements whose log odds add to each beat's, and a bias. The biases were chosen on PTB-XL's
# fold 9, whose records last `_PRIOR_SECONDS`. In a longer ECG the prior counts for less.
_PRIORS = {"AF": (("AFIB", "AFLT"), 0.0), "V": (("PVC",), 0.5), "S": (("PAC",), 2.5)}
_PRIOR_SECONDS = 10


@dataclass(frozen=True, eq=False)
class Rhythm:
    """The episodes, and a label for each beat: N, S, V, F, or Q for a beat that cannot be seen whole.

    `sources` says who chose each label. It is `episode` where the rhythm overruled the beat's own likeliest class.
    """

    episodes: list[Episode]
    labels: np.ndarray
    sources: np.ndarray

    @property
    def normal(self) -> np.ndarray:
        return self.labels == "N"

    @property
    def sure(self) -> np.ndarray:
        return self.labels != UNSURE


def rhythm_of(review: Review, statements: Mapping[str, float] | None = None) -> Rhythm:
    """Decide the rhythm from the beats, and from the probability of each statement if there are any."""
    beats, is_decided = review.beats, review.labels != ""
    times, fs, known = beats.times, beats.fs, np.isfinite(beats.intervals)
    n, s, v = np.where(is_decided, review.labels == _LABELS[:, None], beats.probabilities.T[1:])
    seconds = beats.unreadable.length / fs
    prior = _priors(statements, seconds) if statements else dict.fromkeys(_PRIORS, 0.0)
    whole = ~overlaps(beats.samples - BEFORE_SECONDS * fs, beats.samples + AFTER_SECONDS * fs, beats.unreadable.spans)
    may_be_ectopic = whole & (np.minimum(times, seconds - times) >= _EDGE_SECONDS)

    af = _reviewed_af(review, prior["AF"])
    in_af = are_in("AF", times, af)  # the ventricles then beat at random, so no beat is premature
    may_be_svt = ~in_af & (~is_decided | (review.labels == "S"))
    svt = supraventricular_tachycardia(times, s, n, known & may_be_svt[1:])
    in_svt = are_in("SVT", times, svt)
    early = np.select([in_af, in_svt], [False, True], s * np.exp(prior["S"]) > n)
    narrow = np.where(in_af | in_svt, n + s, np.maximum(n, s))
    wide = v * np.exp(prior["V"]) * (is_decided | ~_in_step_with_sinus(times, v, known))
    vt = ventricular_tachycardia(times, wide / (wide + 1 - v + 1e-9) * (may_be_ectopic | is_decided), known)
    classes = np.where((wide > narrow) | are_in("VT", times, vt), 2, early)

    sure = may_be_ectopic | (whole & (classes == 0))
    labels = np.where(sure, _LABELS[classes], UNSURE)
    sources = np.where(sure & (classes != beats.probabilities[:, 1:].argmax(1)), EPISODE, MODEL)
    holds = is_decided & ~(in_af & (review.sources == SIMILAR) & (review.labels == "S"))
    episodes = in_order(af + svt + vt + beats.episodes)
    return Rhythm(episodes, np.where(holds, review.labels, labels), np.where(holds, review.sources, sources))


def _reviewed_af(review: Review, prior: float) -> list[Episode]:
    """The episodes of AF that a person marked, and elsewhere the detector's. An S beat speaks against AF."""
    beats, cuts = review.beats, merged([review.af, review.not_af])
    readable = between(beats.masked, beats.unreadable.length) / beats.fs
    found = atrial_fibrillation(beats.times, beats.af * (review.labels != "S"), readable, prior)
    found = episodes_outside(found, cuts, _SHORTEST_AF_SECONDS)
    joined = merged([spans_of(found, "AF"), review.af])
    grown = joined[overlaps(joined[:, 0], joined[:, 1], review.af)]
    return episodes_outside(found, grown, _SHORTEST_AF_SECONDS) + [Episode("AF", a, b, 1.0) for a, b in grown]


def _priors(statements: Mapping[str, float], seconds: float) -> dict[str, float]:
    """What the statement model adds to each beat's log odds of AF, of V and of S."""
    weight = min(1, _PRIOR_SECONDS / seconds)
    return {
        name: weight * (special.logit(np.clip(sum(map(statements.__getitem__, codes)), 1e-4, 0.999)) + bias)
        for name, (codes, bias) in _PRIORS.items()
    }


def atrial_fibrillation(times: np.ndarray, p: np.ndarray, readable: np.ndarray, prior: float = 0) -> list[Episode]:
    """Find AF from its probability at each beat. `readable` are the spans in which beats could be told."""
    episodes, evidence = [], _evidence(p * np.exp(_BIAS_TO_AF), 1 - p) + prior
    for start, stop in merged([readable], apart=_BRIDGED_SECONDS):
        within = slice(*np.searchsorted(times, [start, stop]))
        # An episode reaches halfway to the beat beyond it.
        edges = np.concatenate([[start], (times[within][1:] + times[within][:-1]) / 2, [stop]])
        for first, last in spans(_likeliest_course(evidence[within], _COST_OF_A_CHANGE)):
            is_long = last - first >= _FEWEST_AF_BEATS and edges[last] - edges[first] >= _SHORTEST_AF_SECONDS
            if is_long or (prior > 0 and last - first == len(times)):
                joint = special.expit(special.logit(p[within][first:last].clip(0, 1)) + prior)
                episodes.append(Episode("AF", edges[first], edges[last], joint.mean()))
    return episodes


def supraventricular_tachycardia(times: np.ndarray, s: np.ndarray, n: np.ndarray, known: np.ndarray) -> list[Episode]:
    """Find SVT from each beat's probabilities of S and N. `known` says which intervals between beats were seen."""
    episodes, runs = [], spans(known & (np.diff(times) < 60 / FAST_RATE)) + 1
    for start, stop in runs[lengths(runs) >= SVT_BEATS]:
        for first, last in start + spans(_likeliest_course(_evidence(s[start:stop], n[start:stop]), _COST_OF_SVT)):
            if last - first >= SVT_BEATS:
                episodes.append(Episode("SVT", times[first], times[last - 1], s[first:last].mean()))
    return episodes


def ventricular_runs(ventricular: np.ndarray, known: np.ndarray, fewest: int = _RUN_BEATS) -> np.ndarray:
    """Find the first and last beat of each run of V beats, as `[runs, 2]`. `known` says which intervals were seen."""
    runs = spans(ventricular[:-1] & ventricular[1:] & known)
    return runs[lengths(runs) + 1 >= fewest]


def ventricular_tachycardia(times: np.ndarray, p: np.ndarray, known: np.ndarray) -> list[Episode]:
    """Find the runs of V beats that are fast for three beats somewhere. `p` is each beat's probability of V."""
    runs, apart = ventricular_runs(p > _V_IN_A_RUN, known), _RUN_BEATS - 1
    is_fast = 60 * apart > FAST_RATE * (times[apart:] - times[:-apart])
    return [
        Episode("VT", times[first], times[last], p[first : last + 1].mean())
        for first, last in runs
        if is_fast[first : last + 1 - apart].any()
    ]


def _in_step_with_sinus(times: np.ndarray, p: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Which beats lie in a doubtful run of V that neither starts early nor changes the rate: a bundle branch block."""
    in_step, rr = np.zeros(len(times), bool), np.where(known, np.diff(times), np.nan)
    for first, last in ventricular_runs(p > _V_IN_A_RUN, known):
        if first > _RUN_BEATS and p[first : last + 1].mean() < _SURE_V:
            around = rr[first - 1 - _RUN_BEATS : last]
            in_step[first : last + 1] = (np.abs(np.diff(np.log(around))) < _SAME_PACE).all()
    return in_step


def _evidence(p: np.ndarray, against: np.ndarray) -> np.ndarray:
    return np.clip(np.log((p + 1e-9) / (against + 1e-9)), -_MOST_EVIDENCE, _MOST_EVIDENCE)


def _likeliest_course(evidence: np.ndarray, cost: float) -> np.ndarray:
    """Whether each beat is in a rhythm, where each change has a `cost`: Viterbi's algorithm for two states."""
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
