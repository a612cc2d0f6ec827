"""Scores of estimated quantities. `labels` and `estimates` are `[examples, quantities]`, and NaN masks a label."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgjax.evaluation.intervals import jackknife_interval
from ecgjax.evaluation.metrics import ratio

SCORES = ("mae", "rmse", "r2")


def summary(labels: np.ndarray, estimates: np.ndarray) -> dict[str, float]:
    """The headline scores are those of the first quantity, since errors in different units cannot be averaged."""
    known = np.isfinite(labels[:, 0])
    return dict(zip(SCORES, map(float, _from_sums(_terms(labels[known, 0], estimates[known, 0]).sum(1))), strict=True))


def score(
    labels: np.ndarray, estimates: np.ndarray, names: Sequence[str], groups: np.ndarray | None, patients: np.ndarray
) -> dict[str, Any]:
    """Every score, with 95% intervals over the `groups`, or else over the examples."""
    group, per_quantity, intervals = np.arange(len(labels)) if groups is None else groups, {}, {}
    for name, true, estimated in zip(names, labels.T, estimates.T, strict=True):
        known = np.isfinite(true)
        errors = estimated[known].astype(np.float64) - true[known]
        bias, spread = (np.mean(errors), np.std(errors, ddof=1)) if known.sum() > 1 else (np.nan, np.nan)
        per_quantity[name] = {
            "support": known.sum(),
            "patients": len(np.unique(patients[known])),
            **summary(true[:, None], estimated[:, None]),
            # Bland and Altman's limits of agreement.
            **{"bias": bias, "agreement_low": bias - 1.96 * spread, "agreement_high": bias + 1.96 * spread},
        }
        intervals[name] = _intervals(_terms(true[known], estimated[known]), group[known])
    return {
        "examples": len(labels),
        **summary(labels, estimates),
        "per_quantity": per_quantity,
        "intervals": {
            "resampled": "examples" if groups is None else "patients",
            **intervals[names[0]],
            "per_quantity": intervals,
        },
    }


def _terms(true: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """Compute the `[5, examples]` terms from whose sums all scores of a regression follow."""
    errors, offsets = estimated.astype(np.float64) - true, true.astype(np.float64) - true[:1]
    return np.stack([np.ones(len(true)), np.abs(errors), errors**2, offsets, offsets**2])


def _from_sums(sums: np.ndarray) -> tuple[Any, Any, Any]:
    count, absolute, square, total, total_square = sums
    spread = total_square - ratio(total**2, count)
    return (
        ratio(absolute, count),
        np.sqrt(ratio(square, count)),
        1 - ratio(square, spread * (spread > 1e-9 * total_square)),
    )


def _intervals(terms: np.ndarray, group: np.ndarray) -> dict[str, Any]:
    group = np.unique(group, return_inverse=True)[1]
    by_patient = np.stack([np.bincount(group, term) for term in terms])
    mae, rmse, r2 = _from_sums(terms.sum(1))
    maes, rmses, r2s = _from_sums(by_patient.sum(1, keepdims=True) - by_patient)
    unexplained = jackknife_interval(1 - r2, 1 - r2s)
    return {
        "mae": jackknife_interval(mae, maes),
        "rmse": jackknife_interval(rmse, rmses),
        "r2": None if unexplained is None else 1 - unexplained[::-1],
    }
