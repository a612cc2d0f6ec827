"""95% intervals that keep their coverage with few patients, and with several examples from each.

A bootstrap's percentiles are too narrow there, and have no width at all around a perfect score. In every function,
`group` numbers the patient of each example from 0.
"""

from typing import Any

import numpy as np
import scipy

# Fewer patients than this give no interval and no p.
FEWEST_PATIENTS = 3
Interval = np.ndarray | None


def proportion_interval(hit: np.ndarray, among: np.ndarray, group: np.ndarray) -> Interval:
    """Give the 95% interval of the fraction of the examples `among` that are a `hit`, with patients as the unit."""
    return ratio_interval(*(np.bincount(group[among], values[among]) for values in (hit, np.ones(len(hit)))))


def ratio_interval(hits: np.ndarray, sizes: np.ndarray) -> Interval:
    """Give the 95% interval of the sum of each patient's `hits` over the sum of their `sizes`.

    This is Clopper and Pearson's interval, at the number of independent examples that would vary as much as these do
    (Korn and Graubard 1998).
    """
    sizes, hits = sizes[sizes > 0], hits[sizes > 0]
    if (patients := len(sizes)) < FEWEST_PATIENTS:
        return None
    total, p = sizes.sum(), hits.sum() / sizes.sum()
    count = fewest = _independent_count(sizes)
    if 0 < p < 1:
        variance = _variance_of_sum(hits - p * sizes) / total**2
        count = np.clip(p * (1 - p) / max(variance, 1e-300) * (_t(total - 1) / _t(patients - 1)) ** 2, fewest, total)
        # Where few patients have the rarer outcome, one in whom it is common may well be unseen.
        seen = min((hits > 0).sum(), (hits < sizes).sum())
        count = 1 / np.average([1 / count, 1 / fewest], weights=[seen, 1])
    return _clopper_pearson(p, count)


def auc_interval(truth: np.ndarray, scores: np.ndarray, group: np.ndarray) -> Interval:
    """Newcombe's (2006) score interval, widened where the variance over patients is larger than it assumes."""
    sides = [np.bincount(group[side]) for side in (truth, ~truth)]
    if (patients := min(int(np.count_nonzero(side)) for side in sides)) < FEWEST_PATIENTS:
        return None
    area, influences = auc_influences(truth, scores, group)
    counts = [side.sum() for side in sides]
    # Of a perfect score, nothing shows how alike one patient's examples are, so they are taken to be all alike.
    worst = [_independent_count(side) for side in sides]

    def assumed(value: float, positives: float, negatives: float) -> float:
        spare = (positives + negatives) / 2 - 1
        return (
            value
            * (1 - value)
            / (positives * negatives)
            * (1 + spare * ((1 - value) / (2 - value) + value / (1 + value)))
        )

    most = assumed(0.5, *worst) / assumed(0.5, *counts)
    seen = _variance_of_sum(influences) / assumed(area, *counts) if 0 < area < 1 else most
    reach = _t(patients - 1) if most > 1.001 else _t(np.inf)

    def beyond(value: float) -> float:
        return abs(value - area) - reach * np.sqrt(max(1, seen) * assumed(value, *counts))

    low, high = (min(max(area + step, 0), 1) for step in (-1e-9, 1e-9))
    ends = [(0.0, low), (1.0, high)]
    return np.array([scipy.optimize.brentq(beyond, end, near) if end != near else end for end, near in ends])


def precision_area_interval(area: float, truth: np.ndarray, group: np.ndarray) -> Interval:
    """Give the 95% interval of the average precision, as a proportion of the positives (Boyd et al. 2013).

    A patient's positives count as one.
    """
    sizes = np.bincount(group[truth])
    enough = min(len(np.unique(group[side])) for side in (truth, ~truth)) >= FEWEST_PATIENTS
    return _clopper_pearson(area, _independent_count(sizes)) if enough else None


def auc_influences(truth: np.ndarray, scores: np.ndarray, group: np.ndarray) -> tuple[float, np.ndarray]:
    """The area under the ROC curve, and each patient's part in its error (DeLong et al. 1988; Obuchowski 1997)."""
    ranks, parts = scipy.stats.rankdata(scores), np.empty(len(truth))
    # The fraction of the other side that each example is ranked rightly against.
    right = (ranks[truth] - scipy.stats.rankdata(scores[truth])) / (~truth).sum()
    right_too = 1 - (ranks[~truth] - scipy.stats.rankdata(scores[~truth])) / truth.sum()
    for side, fractions in ((truth, right), (~truth, right_too)):
        patients = len(np.unique(group[side]))
        parts[side] = (fractions - right.mean()) / side.sum() * np.sqrt(patients / max(patients - 1, 1))
    return float(right.mean()), np.bincount(group, parts)


def paired_difference(difference: float, influences: np.ndarray, patients: int) -> dict[str, Any]:
    """A difference with its interval and p, by Student's t, from each patient's part in its error."""
    if patients < FEWEST_PATIENTS:
        return {"difference": difference, "interval": None, "p": None}
    error = np.sqrt(np.square(influences).sum())
    if error < 1e-12:  # as for two perfect models, of which these patients say nothing more
        return {"difference": difference, "interval": None, "p": 1.0 if abs(difference) < 1e-12 else None}
    p = 2 * scipy.stats.t.sf(abs(difference) / error, patients - 1)
    return {"difference": difference, "interval": difference + np.array([-1, 1]) * _t(patients - 1) * error, "p": p}


def jackknife_interval(value: float, without_each: np.ndarray) -> Interval:
    """Give the 95% interval of a positive score, from its values without each patient in turn.

    The interval is symmetric in the logarithm.
    """
    count = len(without_each)
    if count < FEWEST_PATIENTS or not (np.isfinite(without_each) & (without_each > 0)).all():
        return None
    return value * np.exp(np.array([-1, 1]) * _t(count - 1) * np.sqrt((count - 1) * np.log(without_each).var()))


def _t(freedom: float) -> float:
    return scipy.stats.t.ppf(0.975, freedom)


def _independent_count(sizes: np.ndarray) -> float:
    """How many examples these are worth if those of one patient are all alike (Kish)."""
    return sizes.sum() ** 2 / np.square(sizes).sum()


def _variance_of_sum(parts: np.ndarray) -> float:
    return np.square(parts).sum() * len(parts) / (len(parts) - 1)


def _clopper_pearson(p: float, count: float) -> np.ndarray:
    hits, misses = p * count, (1 - p) * count
    low = scipy.stats.beta.ppf(0.025, hits, misses + 1) if hits > 1e-9 else 0.0
    return np.array([low, scipy.stats.beta.ppf(0.975, hits + 1, misses) if misses > 1e-9 else 1.0])
