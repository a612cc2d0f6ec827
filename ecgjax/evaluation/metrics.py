"""Classification metrics. All are fractions, and NaN where undefined. Of several labels, a negative one is masked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from scipy import sparse

# Fewer patients than this give no interval and no p.
FEWEST_PATIENTS = 3
_RESAMPLES = 400
_ROC_POINTS = 101
# Intervals are drawn from an even sample of no more examples or positions than this.
_MOST_RESAMPLED = 200_000


def decide(probabilities: np.ndarray, multilabel: bool) -> np.ndarray:
    """The likeliest class; of several labels, each that is likelier than not."""
    return (probabilities >= 0.5).astype(np.int32) if multilabel else probabilities.argmax(-1)


def indicators(labels: np.ndarray, classes: int) -> np.ndarray:
    """`[examples, classes]` of booleans, from either form of labels."""
    return labels > 0 if labels.ndim == 2 else labels[:, None] == np.arange(classes)


def ratio(above: Any, below: Any) -> Any:
    return np.divide(above, below, out=np.full(np.shape(above), np.nan), where=np.asarray(below) > 0)[()]


def defined_mean(values: np.ndarray) -> Any:
    """The mean along the last axis of the values that are not NaN."""
    return ratio(np.nansum(values, -1), np.isfinite(values).sum(-1))


def auc(truth: np.ndarray, scores: np.ndarray, known: np.ndarray | bool = True) -> np.ndarray:
    """The area under each class's ROC curve against the rest, as Mann and Whitney's U."""
    positives, negatives = truth.sum(0), (~truth & known).sum(0)
    ranks = scipy.stats.rankdata(np.where(known, scores, np.inf), axis=0)
    return ratio((ranks * truth).sum(0) - positives * (positives + 1) / 2, positives * negatives)


def summary(labels: np.ndarray, probabilities: np.ndarray) -> dict[str, float]:
    """The headline scores. Macro scores average over the classes that have an example."""
    truth, called, known = _outcomes(labels, probabilities)
    scores = _summary(_rates(truth, called, known, np.ones((1, len(truth)))), (truth == called).all(1).mean())
    return {
        **{name: float(np.squeeze(v)) for name, v in scores.items()},
        "macro_auc": float(defined_mean(auc(truth, probabilities, known))),
    }


def score(
    labels: np.ndarray,
    probabilities: np.ndarray,
    classes: Sequence[str],
    groups: np.ndarray | None = None,
    patients: np.ndarray | None = None,
) -> dict[str, Any]:
    """Every metric, with 95% intervals that resample the `groups`, or else the examples.

    With the `patients` of the examples, each class also says how many patients have it.
    """
    truth, called, known = _outcomes(labels, probabilities)
    some = slice(None, None, -(-len(labels) // _MOST_RESAMPLED))
    rates = {name: value[0] for name, value in _rates(truth, called, known, np.ones((1, len(truth)))).items()}
    rates |= {"support": truth.sum(0), "auc": auc(truth, probabilities, known)}
    if patients is not None:
        rates["patients"] = _groups_with(truth, np.unique(patients, return_inverse=True)[1])
    if labels.ndim == 2:
        counts = [[(true & said & known).sum(0) for said in (~called, called)] for true in (~truth, truth)]
        confusion = np.array(counts).transpose(2, 0, 1)
    else:
        confusion = truth.T.astype(np.int64) @ called
    return {
        "examples": len(labels),
        **summary(labels, probabilities),
        "confusion": confusion,
        "per_class": {name: {key: rates[key][i] for key in rates} for i, name in enumerate(classes)},
        "intervals": _intervals(labels[some], probabilities[some], classes, None if groups is None else groups[some]),
        "roc": {name: _roc(truth[known[:, i], i], probabilities[known[:, i], i]) for i, name in enumerate(classes)},
    }


def _outcomes(labels: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which classes are true, which were called, and of which the truth is known, each as `[examples, classes]`."""
    classes = probabilities.shape[1]
    known = labels >= 0 if labels.ndim == 2 else np.ones(probabilities.shape, bool)
    return indicators(labels, classes), indicators(decide(probabilities, labels.ndim == 2), classes) & known, known


def _rates(truth: np.ndarray, called: np.ndarray, known: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Each class against the rest, as `[weightings, classes]` for `[weightings, examples]`."""
    tp, fn, fp, tn = (weights @ (t & c & known) for t in (truth, ~truth) for c in (called, ~called))
    return {
        "support": tp + fn,
        "sensitivity": ratio(tp, tp + fn),
        "specificity": ratio(tn, tn + fp),
        "precision": ratio(tp, tp + fp),
        "fpr": ratio(fp, fp + tn),
        "fdr": ratio(fp, fp + tp),
        "f1": ratio(2 * tp, 2 * tp + fp + fn),
    }


def _summary(rates: dict[str, np.ndarray], accuracy: Any) -> dict[str, Any]:
    return {
        "accuracy": accuracy,
        "macro_f1": defined_mean(np.where(rates["support"] > 0, rates["f1"], np.nan)),
        "mean_sensitivity": defined_mean(rates["sensitivity"]),
    }


def _intervals(
    labels: np.ndarray, scores: np.ndarray, classes: Sequence[str], groups: np.ndarray | None
) -> dict[str, Any]:
    truth, called, known = _outcomes(labels, scores)
    group = np.arange(len(truth)) if groups is None else np.unique(groups, return_inverse=True)[1]
    count, rng = group.max() + 1, np.random.default_rng(0)
    ties = [_ties(column) for column in scores.T]
    batches = []
    for _ in range(_RESAMPLES // 20):  # a few at a time, so that memory does not follow their number
        drawn = [np.bincount(rng.integers(count, size=count), minlength=count)[group] for _ in range(20)]
        weights = np.array(drawn, np.float64)
        rates = _rates(truth, called, known, weights)
        areas = np.stack(
            [_weighted_auc(weights * k, t, tie) for t, k, tie in zip(truth.T, known.T, ties, strict=True)], 1
        )
        accuracy = weights @ (truth == called).all(1) / weights.sum(1)
        batches.append({**rates, **_summary(rates, accuracy), "macro_auc": defined_mean(areas)})
    draws = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}

    having, calling = _groups_with(truth, group), _groups_with(called, group)
    return {
        "resampled": "examples" if groups is None else "patients",
        **{name: _interval(values, count, name == "accuracy") for name, values in draws.items() if values.ndim == 1},
        "per_class": {
            name: {
                "sensitivity": _interval(draws["sensitivity"][:, i], having[i], is_proportion=True),
                "precision": _interval(draws["precision"][:, i], calling[i], is_proportion=True),
                "f1": _interval(draws["f1"][:, i], having[i], is_proportion=False),
            }
            for i, name in enumerate(classes)
        },
    }


def _groups_with(member: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each column of `[examples, classes]`, how many groups have an example in it."""
    return np.array([len(np.unique(group[column])) for column in member.T])


def _interval(draws: np.ndarray, units: int, is_proportion: bool) -> np.ndarray | None:
    """The central 95% of a score's resamples, if it rests on enough independent `units`.

    Resampling cannot show an error that was not seen. So a proportion that is 0 or 1 in every resample gets Clopper and
    Pearson's exact interval for that many units, and any other score that never varies gets none.
    """
    draws = draws[np.isfinite(draws)]
    if units < FEWEST_PATIENTS or not len(draws):
        return None
    low, high = np.quantile(draws, [0.025, 0.975])
    if high - low > 1e-12:
        return np.array([low, high])
    bound = 0.025 ** (1 / units)
    return {1: np.array([bound, 1]), 0: np.array([0, 1 - bound])}.get(low) if is_proportion else None


def weakest_class(test: dict[str, Any]) -> str | None:
    """Of the classes that have an example, the one with the lowest F1. None if they all have the same."""
    f1 = {name: row["f1"] for name, row in test.get("per_class", {}).items() if row["support"]}
    return min(f1, key=f1.__getitem__) if len(set(f1.values())) > 1 else None


def _ties(scores: np.ndarray) -> sparse.csr_array:
    """`[distinct scores, examples]`, in rising order: which examples have which score."""
    rank = np.unique(scores, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(rank)), (rank, np.arange(len(rank)))))


def _weighted_auc(weights: np.ndarray, truth: np.ndarray, ties: sparse.csr_array) -> np.ndarray:
    positive, negative = ties @ (weights * truth).T, ties @ (weights * ~truth).T
    wins = (positive * (negative.cumsum(0) - negative / 2)).sum(0)
    return ratio(wins, positive.sum(0) * negative.sum(0))


def _roc(truth: np.ndarray, scores: np.ndarray) -> dict[str, np.ndarray] | None:
    from sklearn.metrics import roc_curve

    if truth.all() or not truth.any():
        return None
    fpr, tpr, _ = roc_curve(truth, scores)
    kept = np.unique(np.searchsorted(fpr + tpr, np.linspace(0, 2, _ROC_POINTS)))
    return {"fpr": fpr[kept].round(5), "tpr": tpr[kept].round(5)}
