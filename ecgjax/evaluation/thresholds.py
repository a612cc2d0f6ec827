"""Choose each class's threshold on validation data, by the rule of `evaluation.threshold`."""

import numpy as np

from ecgjax.errors import listing
from ecgjax.evaluation.metrics import indicators
from ecgjax.io.cells import find_heading
from ecgjax.targets import Target
from ecgjax.terminal import log

_YES = ("1", "yes", "true", "positive", "abnormal")


def positive_class(target: Target, stated: str | None, training_labels: np.ndarray) -> str | None:
    """Choose the positive one of two classes: that stated, else one named like a yes, else the rarer in training."""
    if not target.multiclass or len(target.classes) != 2:
        return None
    yes = [name for name in target.classes if name.casefold() in _YES]
    rarer = target.classes[::-1][indicators(training_labels, 2).sum(0)[::-1].argmin()]
    return find_heading(stated or "", target.classes) or (yes[0] if len(yes) == 1 else rarer)


def choose_thresholds(
    target: Target, labels: np.ndarray, p: np.ndarray, rule: str, positive: str | None, least: float = 0.0
) -> np.ndarray:
    """Choose a threshold for each class against the rest.

    Of two classes, the rule is for the `positive` one, and the other gets 1 less that.

    A multilabel class gets NaN if the labels do not have it both ways.
    """
    truth = indicators(labels, len(target.classes))
    known = np.broadcast_to((labels >= 0).reshape(len(labels), -1), truth.shape)
    chosen = np.array(
        [_threshold(t[k], s[k].astype(np.float64), rule) for t, s, k in zip(truth.T, p.T, known.T, strict=True)]
    )
    chosen = np.maximum(chosen, least)
    if positive is not None:
        own = chosen[number := target.classes.index(positive)]
        chosen[1 - number] = 1 - own
    if lacking := [name for name, value in zip(target.classes, chosen, strict=True) if np.isnan(value)]:
        log.warning(
            "The validation split needs examples with and without %s to choose a threshold. Without one, a class is "
            "never called, and has only the scores that need no threshold.",
            listing(lacking),
        )
    return chosen


def _threshold(truth: np.ndarray, scores: np.ndarray, rule: str) -> float:
    """Halfway between the lowest score that is called and the highest that is not."""
    from sklearn.metrics import roc_curve

    if truth.all() or not truth.any():
        return np.nan
    false_rate, sensitivity, lowest_called = roc_curve(truth, scores, drop_intermediate=False)
    hits, false_calls = sensitivity * truth.sum(), false_rate * (~truth).sum()
    name, _, goal = rule.partition("=")
    if name == "sensitivity":  # the first point that reaches the goal has the best specificity
        merit = sensitivity >= float(goal) - 1e-12
    elif name == "specificity":
        merit = np.where(1 - false_rate >= float(goal) - 1e-12, sensitivity, -1)
    else:
        merit = sensitivity - false_rate if name == "youden" else 2 * hits / (hits + false_calls + truth.sum())
    point = int(np.argmax(merit))
    edges = np.concatenate([[1.0], lowest_called[1:], [0.0]])
    return float(np.clip(edges[point : point + 2].mean(), 1e-12, 1 - 1e-12))
