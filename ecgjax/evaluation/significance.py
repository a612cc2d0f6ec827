"""Is the difference between two models real?"""

from typing import Any

import numpy as np
from scipy import stats

from ecgjax.evaluation.intervals import auc_influences, paired_difference
from ecgjax.evaluation.metrics import indicators
from ecgjax.evaluation.outcomes import Outcomes


def lead_of_best(means: np.ndarray, spreads: np.ndarray, counts: np.ndarray) -> float:
    """The p of the first of several means against the second, by Welch's t-test over their seeds.

    The first was picked for being the best, so p is multiplied by the number of others. NaN without two seeds each.
    """
    if min(counts[:2]) < 2 or not spreads[:2].any():
        return np.nan
    each = means[0], spreads[0], counts[0], means[1], spreads[1], counts[1]
    return min(1.0, float(stats.ttest_ind_from_stats(*each, equal_var=False).pvalue) * (len(means) - 1))


def mcnemar(correct_a: np.ndarray, correct_b: np.ndarray) -> dict[str, Any]:
    """McNemar's exact test on whether each of two classifiers got each example right."""
    only_a, only_b = int((correct_a & ~correct_b).sum()), int((correct_b & ~correct_a).sum())
    p = stats.binomtest(only_a, only_a + only_b).pvalue if only_a + only_b else 1.0
    return {"only_a": only_a, "only_b": only_b, "p": float(p)}


def five_by_two(scores_a: np.ndarray, scores_b: np.ndarray) -> dict[str, float]:
    """Dietterich's (1998) paired t test on `[5 repetitions, 2 folds]` of scores.

    t = d[0, 0] / sqrt(mean over repetitions of sum((d - mean(d))^2)), with five degrees of freedom.
    """
    difference = np.reshape(scores_a, (5, 2)) - np.reshape(scores_b, (5, 2))
    spread = np.sqrt(2 * difference.var(1).mean())
    if spread == 0:
        return {"t": np.nan, "p": np.nan} if difference.any() else {"t": 0.0, "p": 1.0}
    t = difference[0, 0] / spread
    return {"t": float(t), "p": float(2 * stats.t.sf(abs(t), 5))}


def paired_scores(outcomes: Outcomes, other: np.ndarray) -> dict[str, Any]:
    """The `score` of these outcomes as `a`, that of `other` outputs as `b`, and `a` less `b` over patients.

    The score is the first quantity's mean absolute error, or else the macro AUC, with each class's in `per_class`.
    """
    group = np.unique(outcomes.patients, return_inverse=True)[1]
    if outcomes.target.regression:
        known = np.isfinite(outcomes.labels[:, 0])
        a, b = (np.abs(outputs - outcomes.labels)[known, 0] for outputs in (outcomes.outputs, other))
        if not known.any():
            return {"score": "mae", "a": None, "b": None, **paired_difference(np.nan, a, 0)}
        patients, difference = len(set(group[known])), (a - b).mean()
        parts = np.bincount(group[known], a - b - difference) / len(a) * np.sqrt(patients / max(patients - 1, 1))
        return {"score": "mae", "a": a.mean(), "b": b.mean(), **paired_difference(difference, parts, patients)}

    per_class, influences, fewest = {}, [], []
    for number, (name, truth) in enumerate(
        zip(outcomes.target.classes, indicators(outcomes.labels, other.shape[1]).T, strict=True)
    ):
        known = outcomes.labels[:, number] >= 0 if outcomes.target.multilabel else np.ones(len(truth), bool)
        if patients := min(len(set(group[known & side])) for side in (truth, ~truth)):
            (a, of_a), (b, of_b) = (
                auc_influences(truth[known], p[known, number], group[known]) for p in (outcomes.outputs, other)
            )
            per_class[name] = {"a": a, "b": b, **paired_difference(a - b, of_a - of_b, patients)}
            influences.append(np.pad(of_a - of_b, (0, group.max() + 1 - len(of_a))))
            fewest.append(patients)
    if not per_class:
        return {"score": "auc", "a": None, "b": None, **paired_difference(np.nan, np.empty(0), 0), "per_class": {}}
    a, b = (np.mean([row[side] for row in per_class.values()]) for side in "ab")
    # The rarest class gives most of the mean's error. One that is too rare for an interval leaves the mean without.
    macro = paired_difference(a - b, np.mean(influences, 0), min(fewest))
    return {"score": "auc", "a": a, "b": b, **macro, "per_class": per_class}
