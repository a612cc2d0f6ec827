"""Is the difference between two classifiers real?"""

from typing import Any

import numpy as np
from scipy import stats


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
