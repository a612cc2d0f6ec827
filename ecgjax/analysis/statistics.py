"""Intervals and tests in which the patient is the unit, and a test against untrained networks."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ecgjax.evaluation.bootstrap import all_resamples, central_95
from ecgjax.evaluation.intervals import FEWEST_PATIENTS
from ecgjax.evaluation.metrics import ratio
from ecgjax.terminal import without_library_warnings

ALPHA = 0.05
DRAWS = 1000


class Estimate(NamedTuple):
    """A value with its 95% interval. Each may be an array."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def patient_means(values: np.ndarray, patients: np.ndarray) -> np.ndarray:
    """Average `[examples, ...]` to `[patients, ...]`, leaving out NaN."""
    known = ~np.isnan(values)
    return ratio(patient_sums(np.where(known, values, 0), patients), patient_sums(known, patients))


def patient_sums(values: np.ndarray, patients: np.ndarray) -> np.ndarray:
    """Sum `[examples, ...]` to `[patients, ...]`, in the order of the patients' names."""
    order = np.argsort(patients, kind="stable")
    return np.add.reduceat(values[order], np.unique(patients[order], return_index=True)[1], dtype=np.float64)


def estimate(means: np.ndarray, per: np.ndarray | None = None) -> Estimate:
    """Estimate the mean of `[patients, ...]`, or its ratio to the mean of `per`, with a bootstrap interval."""
    weights = np.vstack([np.ones(len(means)), all_resamples(len(means), DRAWS)])
    below = np.isfinite(means) if per is None else np.broadcast_to(per, means.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.tensordot(weights, np.nan_to_num(means), 1) / np.tensordot(weights, below, 1)
    low, high = np.where(np.isfinite(means).sum(0) >= FEWEST_PATIENTS, central_95(values[1:]), np.nan)
    return Estimate(values[0], np.minimum(low, values[0]), np.maximum(high, values[0]))


def p_above_zero(means: np.ndarray) -> np.ndarray:
    """Test whether the mean of `[patients, ...]` is positive. With few patients, this is stricter than `estimate`."""
    if len(means) < FEWEST_PATIENTS:
        return np.full(means.shape[1:], np.nan)
    with without_library_warnings():  # of values that are all equal
        return np.nan_to_num(stats.ttest_1samp(means, 0, alternative="greater").pvalue, nan=1.0)


def residuals(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Take the residuals of `[examples, ...]` in a linear regression on `[examples, regressors]` and a constant."""
    design = np.column_stack([np.ones(len(known)), known]).astype(np.float64)
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def corrected(p: np.ndarray) -> np.ndarray:
    """Allow for the number of tests, by Benjamini and Hochberg's false discovery rate. NaN is no test."""
    result, tested = np.array(p, float), np.isfinite(p)
    if tested.any():
        result[tested] = stats.false_discovery_control(result[tested])
    return result


def p_of_largest(scores: np.ndarray) -> np.ndarray:
    """Give each test a p that allows for all the other tests, by the maximum statistic.

    `scores` is `[networks, tests]`, with the trained network first.

    A score counts by how far it lies above the median network's. Every network puts forward its furthest, and p is
    the fraction of the networks that reach as far (Westfall and Young's maximum statistic).
    """
    excess = scores - np.median(scores, 0)
    return (excess.max(1)[:, None] >= excess[0]).mean(0)
