"""Classification metrics. All are fractions, and NaN where undefined. A multilabel -1 is masked."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from ecgjax.evaluation.bootstrap import central_95, resamples
from ecgjax.evaluation.intervals import FEWEST_PATIENTS, auc_interval, precision_area_interval, proportion_interval
from ecgjax.targets import UNKNOWN
from ecgjax.terminal import without_library_warnings

RESAMPLES = 400
_ROC_POINTS = 101
_MOST_BINS, _FEWEST_IN_A_BIN = 10, 15
# Intervals are drawn from an even sample of no more examples or positions than this.
_MOST_RESAMPLED = 200_000


def decide(probabilities: np.ndarray, multilabel: bool, thresholds: np.ndarray | None = None) -> np.ndarray:
    """Call each class that reaches its threshold, 0.5 by default.

    Of exclusive classes, call the one whose probability is the most times its threshold.

    Of two classes whose thresholds add up to 1, that is the one that reaches its threshold. A multilabel class whose
    threshold is NaN is UNKNOWN.
    """
    if multilabel:
        least = 0.5 if thresholds is None else thresholds
        return np.where(np.isnan(least), UNKNOWN, probabilities >= least).astype(np.int32)
    return (probabilities if thresholds is None else probabilities / thresholds).argmax(-1)


def indicators(labels: np.ndarray, classes: int) -> np.ndarray:
    """Turn either form of labels into `[examples, classes]` of booleans."""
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


def summary(labels: np.ndarray, probabilities: np.ndarray, calls: np.ndarray | None = None) -> dict[str, float]:
    """The headline scores. Macro scores average over the classes that have an example."""
    truth, called, known, judged = _outcomes(labels, probabilities, calls)
    scores = _summary(
        _rates(truth, called, judged, np.ones((1, len(truth)))), ((truth & judged) == called).all(1).mean()
    )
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
    calls: np.ndarray | None = None,
) -> dict[str, Any]:
    """Every metric, with 95% intervals over the `groups`, or else over the examples.

    With the `patients` of the examples, each class also says how many patients have it. `calls` are what
    `decide` gave, if it had thresholds.
    """
    truth, called, known, judged = _outcomes(labels, probabilities, calls)
    calls = decide(probabilities, labels.ndim == 2) if calls is None else calls
    some = slice(None, None, -(-len(labels) // _MOST_RESAMPLED))
    rates = {name: value[0] for name, value in _rates(truth, called, judged, np.ones((1, len(truth)))).items()}
    rates |= {"support": truth.sum(0), "auc": auc(truth, probabilities, known)}
    each = [(truth[known[:, i], i], probabilities[known[:, i], i]) for i in range(len(classes))]
    rates |= {"auprc": [average_precision(*pair) for pair in each], "brier": [brier(*pair) for pair in each]}
    rates["calibration_slope"] = [_calibration_slope(true[some], p[some]) for true, p in each]
    if patients is not None:
        rates["patients"] = _groups_with(truth, np.unique(patients, return_inverse=True)[1])
    if labels.ndim == 2:
        counts = [[(true & said & judged).sum(0) for said in (~called, called)] for true in (~truth, truth)]
        confusion = np.array(counts).transpose(2, 0, 1)
    else:
        confusion = truth.T.astype(np.int64) @ called
    return {
        "examples": len(labels),
        **summary(labels, probabilities, calls),
        "confusion": confusion,
        "per_class": {name: {key: rates[key][i] for key in rates} for i, name in enumerate(classes)},
        "intervals": _intervals(
            labels[some], probabilities[some], calls[some], classes, None if groups is None else groups[some]
        ),
        "roc": {name: _roc(*pair) for name, pair in zip(classes, each, strict=True)},
        "calibration": {name: _calibration_curve(*pair) for name, pair in zip(classes, each, strict=True)},
    }


def average_precision(truth: np.ndarray, scores: np.ndarray) -> float:
    """The area under the precision-recall curve of one class."""
    from sklearn.metrics import average_precision_score

    return float(average_precision_score(truth, scores)) if truth.any() else np.nan


def brier(truth: np.ndarray, p: np.ndarray) -> float:
    return float(ratio(np.square(p - truth, dtype=np.float64).sum(), len(p)))


def _calibration_slope(truth: np.ndarray, p: np.ndarray) -> float:
    """Regress the truth on the logit, and give the slope: 1 if calibrated, and less if overconfident."""
    from sklearn.linear_model import LogisticRegression

    logits = scipy.special.logit(np.clip(p.astype(np.float64), 1e-7, 1 - 1e-7))
    sides = logits[truth], logits[~truth]
    # Where a threshold separates the two sides, the slope is infinite.
    if not all(map(len, sides)) or sides[0].min() >= sides[1].max() or sides[1].min() >= sides[0].max():
        return np.nan
    scaled = (logits[:, None] - logits.mean()) / logits.std()
    with without_library_warnings():
        return (
            LogisticRegression(C=1e9, tol=1e-8, solver="newton-cholesky").fit(scaled, truth).coef_[0, 0] / logits.std()
        )


def _calibration_curve(truth: np.ndarray, p: np.ndarray) -> dict[str, np.ndarray] | None:
    """The mean probability and the observed fraction, in bins of equally many examples."""
    from sklearn.calibration import calibration_curve

    if truth.all() or not truth.any():
        return None
    bins = int(np.clip(len(p) // _FEWEST_IN_A_BIN, 2, _MOST_BINS))
    observed, predicted = calibration_curve(truth, p.astype(np.float64), n_bins=bins, strategy="quantile")
    return {"predicted": predicted.round(5), "observed": observed.round(5)}


def _outcomes(labels: np.ndarray, probabilities: np.ndarray, calls: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """Which classes are true, were called, have a known truth, and have a call too; each as `[examples, classes]`."""
    classes = probabilities.shape[1]
    known = labels >= 0 if labels.ndim == 2 else np.ones(probabilities.shape, bool)
    calls = decide(probabilities, labels.ndim == 2) if calls is None else calls
    judged = known & (calls >= 0) if labels.ndim == 2 else known
    return indicators(labels, classes), indicators(calls, classes) & known, known, judged


def _rates(truth: np.ndarray, called: np.ndarray, known: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Compute each class's rates against the rest: `[weightings, classes]` for weights of `[weightings, examples]`."""
    tp, fn, fp, tn = (weights @ (t & c & known) for t in (truth, ~truth) for c in (called, ~called))
    return {
        "support": tp + fn,
        "sensitivity": ratio(tp, tp + fn),
        "specificity": ratio(tn, tn + fp),
        "precision": ratio(tp, tp + fp),
        "npv": ratio(tn, tn + fn),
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
    labels: np.ndarray, scores: np.ndarray, calls: np.ndarray, classes: Sequence[str], groups: np.ndarray | None
) -> dict[str, Any]:
    """The headline scores and F1 have a bootstrap's percentiles, and the other scores of a class their own formulas."""
    truth, called, known, judged = _outcomes(labels, scores, calls)
    group = np.arange(len(truth)) if groups is None else np.unique(groups, return_inverse=True)[1]
    count = group.max() + 1
    ties = [_ties(column) for column in scores.T]
    batches = []
    for weights in _resamples(group):
        rates = _rates(truth, called, judged, weights)
        areas = np.stack(
            [_weighted_auc(weights * k, t, tie) for t, k, tie in zip(truth.T, known.T, ties, strict=True)], 1
        )
        accuracy = weights @ ((truth & judged) == called).all(1) / weights.sum(1)
        batches.append({**rates, **_summary(rates, accuracy), "macro_auc": defined_mean(areas)})
    draws = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}

    having = _groups_with(truth, group)
    return {
        "resampled": "examples" if groups is None else "patients",
        **{name: _interval(values, count, name == "accuracy") for name, values in draws.items() if values.ndim == 1},
        "per_class": {
            name: {
                **_call_intervals(*(values[judged[:, i]] for values in (truth[:, i], called[:, i], group))),
                **_area_intervals(*(values[known[:, i]] for values in (truth[:, i], scores[:, i], group))),
                "f1": _interval(draws["f1"][:, i], having[i], is_proportion=False),
            }
            for i, name in enumerate(classes)
        },
    }


def _resamples(group: np.ndarray) -> Iterator[np.ndarray]:
    """Give each example the weight of its patient in some of the bootstrap's draws: `[draws, examples]`."""
    return (counts[:, group] for counts in resamples(group.max() + 1, RESAMPLES))


def f1_of(labels: np.ndarray, calls: np.ndarray) -> np.ndarray:
    """The F1 of each class of a multilabel target. A class that cannot be called has 0."""
    return np.nan_to_num(_rates(labels > 0, calls > 0, labels >= 0, np.ones((1, len(labels))))["f1"][0])


def before_and_after(
    labels: np.ndarray,
    probabilities: Sequence[np.ndarray],
    calls: Sequence[np.ndarray],
    patients: np.ndarray,
    classes: Sequence[str],
    in_both: np.ndarray,
) -> dict[str, Any]:
    """Two models' F1 and AUC in each labelled class, and their mean F1 in those classes that they have `in_both`.

    Both models are scored on the same resamples of the patients, which gives the interval of their difference.
    """
    group = np.unique(patients, return_inverse=True)[1]
    weights = [np.ones((1, len(group))), *_resamples(group)]
    sides = {
        name: _outcomes(labels, p, said)
        for name, p, said in zip(("before", "after"), probabilities, calls, strict=True)
    }
    truth, _, known, _ = sides["after"]
    having, f1, means = _groups_with(truth, group), {}, {}
    for name, (_, called, _, _) in sides.items():
        each = [_rates(truth, called, known, some) for some in weights]
        f1[name] = np.concatenate([np.where(rates["support"] > 0, rates["f1"], np.nan) for rates in each])
        means[name] = defined_mean(f1[name][:, in_both])
    means["difference"] = means["after"] - means["before"]
    areas = dict(zip(sides, (auc(truth, p, known) for p in probabilities), strict=True))

    def with_interval(draws: np.ndarray, units: int) -> dict[str, Any]:
        return {"value": draws[0], "interval": _interval(draws[1:], units, is_proportion=False)}

    def of_class(i: int, side: str) -> dict[str, Any]:
        rows = known[:, i]
        p = probabilities[side == "after"][rows, i]
        area = {"value": areas[side][i], "interval": auc_interval(truth[rows, i], p, group[rows])}
        return {"f1": with_interval(f1[side][:, i], having[i]), "auc": area}

    return {
        "macro_f1": {name: with_interval(draws, group.max() + 1) for name, draws in means.items()},
        "per_class": {
            name: {
                "support": truth[:, i].sum(),
                "before": of_class(i, "before") if in_both[i] else None,
                "after": of_class(i, "after"),
            }
            for i, name in enumerate(classes)
            if known[:, i].any()
        },
    }


def _call_intervals(truth: np.ndarray, called: np.ndarray, group: np.ndarray) -> dict[str, Any]:
    return {
        "sensitivity": proportion_interval(called, truth, group),
        "precision": proportion_interval(truth, called, group),
        "specificity": proportion_interval(~called, ~truth, group),
        "npv": proportion_interval(~truth, ~called, group),
    }


def _area_intervals(truth: np.ndarray, scores: np.ndarray, group: np.ndarray) -> dict[str, Any]:
    return {
        "auc": auc_interval(truth, scores, group),
        "auprc": precision_area_interval(average_precision(truth, scores), truth, group),
    }


def _groups_with(member: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Count, for each column of `[examples, classes]`, the groups that have an example in it."""
    return np.array([len(np.unique(group[column])) for column in member.T])


def _interval(draws: np.ndarray, units: int, is_proportion: bool) -> np.ndarray | None:
    """The central 95% of a score's resamples, if it rests on enough independent `units`.

    Resampling cannot show an error that was not seen. So a proportion that is 0 or 1 in every resample gets Clopper and
    Pearson's exact interval for that many units, and any other score that never varies gets none.
    """
    draws = draws[np.isfinite(draws)]
    if units < FEWEST_PATIENTS or not len(draws):
        return None
    low, high = central_95(draws)
    if high - low > 1e-12:
        return np.array([low, high])
    bound = 0.025 ** (1 / units)
    return {1: np.array([bound, 1]), 0: np.array([0, 1 - bound])}.get(low) if is_proportion else None


def weakest_class(test: dict[str, Any]) -> str | None:
    """Name the class with the lowest F1 among those that have an example, or give None if all are equal."""
    f1 = {
        name: row["f1"] for name, row in test.get("per_class", {}).items() if row["support"] and row["f1"] is not None
    }
    return min(f1, key=f1.__getitem__) if len(set(f1.values())) > 1 else None


def _ties(scores: np.ndarray) -> sparse.csr_array:
    """Mark which examples have which score, as `[distinct scores, examples]` in rising order."""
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
