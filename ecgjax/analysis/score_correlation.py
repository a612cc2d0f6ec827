"""Does the network's score follow a feature?

A filter may resemble a feature that the decision never reads. If the decision does rest on it, then among examples of
one class, those with more of the feature get a different score. So this test looks at the output, not at the filters.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from ecgjax.analysis.feature_bank import FeatureBank
from ecgjax.analysis.sampling import batches
from ecgjax.analysis.statistics import ALPHA, p_of_largest
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.metrics import indicators

# Below this, a feature accounts for less than half of the score's variance.
LEAST_RHO = 0.7


def score_correlation(logits: np.ndarray, means: np.ndarray, names: Sequence[str], data: Dataset) -> pd.DataFrame:
    """Test each feature, from `[networks, examples, classes]` with the trained network first, and `feature_means`.

    `rho` is the largest rank correlation within classes, of any class's score with the feature's mean in any lead.
    """
    groups = np.unique(indicators(data.labels, len(data.classes)), axis=0, return_inverse=True)[1]
    scores = logits if data.multilabel else logits - logits.mean(-1, keepdims=True)
    features = _ranks_within(means, groups)
    rho = np.abs(np.einsum("enc,elf->nfcl", _ranks_within(scores.swapaxes(0, 1), groups), features))
    best = rho.max((2, 3))
    classes, leads = np.unravel_index(rho[0].reshape(len(names), -1).argmax(1), rho.shape[2:])
    p = p_of_largest(np.arctanh(best.clip(max=0.999)))
    return pd.DataFrame(
        {
            "feature": names,
            "class": np.array(data.classes)[classes],
            "lead": np.array(data.spec.leads)[leads],
            "rho": best[0],
            "untrained": np.median(best[1:], 0),
            "untrained_max": best[1:].max(0),
            "p": p,
            "follows": (p <= ALPHA) & (best[0] >= LEAST_RHO),
        }
    )


def feature_means(bank: FeatureBank, data: Dataset, batch_size: int) -> np.ndarray:
    """Average each feature's series over time: `[examples, leads, features]`."""
    leads = range(len(data.spec.leads))
    return np.concatenate(
        [np.stack([bank.means(x[..., lead]) for lead in leads], 1)[real] for x, _, real in batches(data, batch_size)]
    )


def _ranks_within(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Rank `[examples, ...]` within each group, centred and scaled so that rho is a dot product."""
    ranks = np.zeros(values.shape)
    for group in np.unique(groups):
        rows = groups == group
        ranks[rows] = (stats.rankdata(values[rows], axis=0) - (rows.sum() + 1) / 2) / rows.sum()
    length = np.linalg.norm(ranks, axis=0)
    return ranks / np.where(length > 0, length, 1)
