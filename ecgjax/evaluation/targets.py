"""Score one target, of whichever kind, on just those examples or positions whose label is known."""

from typing import Any, NamedTuple

import numpy as np

from ecgjax.data.labels import is_known
from ecgjax.evaluation import regression
from ecgjax.evaluation.metrics import score, summary
from ecgjax.targets import Target


class Known(NamedTuple):
    """Labels and probabilities with a row for each known example or position, and the example that each is of."""

    labels: np.ndarray
    probabilities: np.ndarray
    examples: np.ndarray


def known_labels(target: Target, labels: np.ndarray, probabilities: np.ndarray) -> Known:
    """A position counts as known where its data set leaves it just one class."""
    if not target.dense:
        rows = np.flatnonzero(is_known(labels))
        return Known(labels[rows], probabilities[rows], rows)
    sure = np.bitwise_count(labels) == 1
    return Known(np.log2(labels[sure]).astype(np.int32), probabilities[sure], np.nonzero(sure)[0])


def summary_of(target: Target, labels: np.ndarray, outputs: np.ndarray) -> dict[str, float]:
    """The headline scores, without intervals."""
    return (regression.summary if target.regression else summary)(labels, outputs)


def headline_names(test: dict[str, Any]) -> tuple[str, ...]:
    """The scores by which runs are compared, of those that `score_target` gave."""
    return regression.SCORES if "mae" in test else ("accuracy", "macro_f1", "mean_sensitivity", "macro_auc")


def score_target(
    target: Target,
    labels: np.ndarray,
    probabilities: np.ndarray,
    patients: np.ndarray,
    by_patient: bool,
    calls: np.ndarray | None = None,
) -> dict[str, Any]:
    """Score a target as `score` does, if any label is known. Intervals are `by_patient`, or else by example.

    Where a data set only rules some classes out, `constrained` says how often the model called one of those.
    """
    known = known_labels(target, labels, probabilities)
    result: dict[str, Any] = {"examples": 0}
    if len(known.labels):
        # The positions of one window are never independent of each other.
        of_rows = np.unique(patients, return_inverse=True)[1][known.examples]
        groups = of_rows if by_patient else known.examples if target.dense else None
        if target.regression:
            return regression.score(known.labels, known.probabilities, target.classes, groups, of_rows)
        calls = None if calls is None else calls[known.examples]
        result = score(known.labels, known.probabilities, target.classes, groups, of_rows, calls)
    if target.dense and (partly := np.bitwise_count(labels) > 1).any():
        allowed = labels[partly] >> probabilities[partly].argmax(-1) & 1
        return result | {"constrained": {"positions": len(allowed), "contradicted": 1 - allowed.mean()}}
    return result


def unit_of(metrics: dict[str, Any]) -> str:
    """What the main scores in a `metrics.json` count."""
    kinds = [target["kind"] for target in metrics.get("targets", {}).values()]
    return "positions" if kinds[:1] == ["positions"] else "examples"
