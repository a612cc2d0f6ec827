"""How often the 95% intervals hold the true value, in simulated studies of few patients."""

from argparse import Namespace
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.timing import heading, row
from ecgjax.evaluation import regression
from ecgjax.evaluation.intervals import (
    auc_influences,
    auc_interval,
    paired_difference,
    precision_area_interval,
    proportion_interval,
)
from ecgjax.evaluation.metrics import average_precision


class Design(NamedTuple):
    """Each patient has 1 to `most_examples`. `separation` is between the classes' scores, in standard deviations."""

    positives: int
    negatives: int
    most_examples: int
    separation: float


DESIGNS = (
    Design(5, 45, 1, 1.8),
    Design(10, 40, 1, 2.8),
    Design(30, 270, 1, 1.2),
    Design(6, 14, 20, 1.8),
    Design(15, 45, 5, 2.8),
)
# The fraction of a score's variance that belongs to the patient, and how far a second model falls short of the first.
_WITHIN_PATIENT, _SHORTFALL = 0.6, 0.5
_STUDIES = 1000


def run(options: Namespace) -> None:
    results = [coverage(design, _STUDIES) for design in DESIGNS]
    heading("patients with; without", "examples each", "true AUC", *results[0])
    for design, result in zip(DESIGNS, results, strict=True):
        each = f"1 to {design.most_examples}" if design.most_examples > 1 else "1"
        area, held = f"{_true_scores(design)['AUC']:.2f}", (f"{value:.1%}" for value in result.values())
        row(f"{design.positives}; {design.negatives}", each, area, *held)


def coverage(design: Design, studies: int, seed: int = 0) -> dict[str, float]:
    """For each score, the fraction of the studies with an interval in which that holds the truth."""
    rng, truths, held = np.random.default_rng(seed), _true_scores(design), defaultdict(list)
    for _ in range(studies):
        for name, interval in _intervals(design, rng).items():
            if interval is not None:
                held[name].append(interval[0] <= truths[name] <= interval[1])
    return {name: float(np.mean(held[name])) for name in truths}


def _intervals(design: Design, rng: np.random.Generator) -> dict[str, np.ndarray | None]:
    patients = design.positives + design.negatives
    group = np.repeat(np.arange(patients), rng.integers(1, design.most_examples + 1, patients))

    def noise() -> np.ndarray:
        own = rng.normal(size=len(group)) * np.sqrt(1 - _WITHIN_PATIENT)
        return own + rng.normal(size=patients)[group] * np.sqrt(_WITHIN_PATIENT)

    truth, errors = group < design.positives, noise()
    scores = design.separation * truth + errors
    others = (design.separation - _SHORTFALL) * truth + 0.7 * errors + np.sqrt(0.51) * noise()
    called, ((a, of_a), (b, of_b)) = (
        scores > design.separation / 2,
        (auc_influences(truth, s, group) for s in (scores, others)),
    )
    values = 2 * noise()[:, None]
    of_quantity = regression.score(values, values + errors[:, None], ["x"], group, group)["intervals"]
    return {
        "sensitivity": proportion_interval(called, truth, group),
        "specificity": proportion_interval(~called, ~truth, group),
        "precision": proportion_interval(truth, called, group),
        "NPV": proportion_interval(~truth, ~called, group),
        "AUC": auc_interval(truth, scores, group),
        "AUPRC": precision_area_interval(average_precision(truth, scores), truth, group),
        "AUC difference": paired_difference(a - b, of_a - of_b, design.positives)["interval"],
        "MAE": of_quantity["mae"],
        "R²": of_quantity["r2"],
    }


def _true_scores(design: Design) -> dict[str, float]:
    prevalence, right = design.positives / (design.positives + design.negatives), stats.norm.cdf(design.separation / 2)
    recall = np.linspace(0, 1, 20_001)[1::2]
    false_rate = stats.norm.sf(design.separation + stats.norm.isf(recall))
    areas = stats.norm.cdf(np.array([design.separation, design.separation - _SHORTFALL]) / np.sqrt(2))
    return {
        "sensitivity": right,
        "specificity": right,
        "precision": prevalence * right / (prevalence * right + (1 - prevalence) * (1 - right)),
        "NPV": (1 - prevalence) * right / ((1 - prevalence) * right + prevalence * (1 - right)),
        "AUC": areas[0],
        "AUPRC": np.mean(prevalence * recall / (prevalence * recall + (1 - prevalence) * false_rate)),
        "AUC difference": areas[0] - areas[1],
        "MAE": np.sqrt(2 / np.pi),
        "R²": 0.75,
    }
