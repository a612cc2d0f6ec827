"""The scores that a journal asks for, against scikit-learn and SciPy, and their intervals against simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from sklearn import metrics as witness

from benchmarks.coverage import DESIGNS, coverage
from ecgjax.evaluation import regression
from ecgjax.evaluation.intervals import auc_interval, proportion_interval
from ecgjax.evaluation.metrics import score
from ecgjax.evaluation.outcomes import Outcomes
from ecgjax.evaluation.significance import paired_scores
from ecgjax.targets import Target

RNG = np.random.default_rng(0)
LOGITS = RNG.normal(-1, 1.5, 4000)
TRUTH = (RNG.random(4000) < special.expit(LOGITS)).astype(np.int32)


def both(logits):
    return np.column_stack([special.expit(-logits), special.expit(logits)])


def outcomes(target, labels, outputs):
    about = pd.DataFrame({"patient": np.arange(len(labels))})
    return Outcomes(target, labels, outputs, outputs, about, np.arange(len(labels)))


def test_the_scores_of_a_class_are_scikit_learns():
    p, called = special.expit(LOGITS), LOGITS > 0
    row = score(TRUTH, both(LOGITS), ["no", "yes"])["per_class"]["yes"]
    expected = {
        "auc": witness.roc_auc_score(TRUTH, p),
        "auprc": witness.average_precision_score(TRUTH, p),
        "brier": witness.brier_score_loss(TRUTH, p),
        "sensitivity": witness.recall_score(TRUTH, called),
        "specificity": witness.recall_score(TRUTH, called, pos_label=0),
        "precision": witness.precision_score(TRUTH, called),
        "npv": witness.precision_score(TRUTH, called, pos_label=0),
    }
    assert {key: row[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("overconfidence", [1, 3])
def test_the_calibration_slope_is_one_over_the_overconfidence(overconfidence):
    row = score(TRUTH, both(LOGITS * overconfidence), ["no", "yes"])["per_class"]["yes"]
    assert row["calibration_slope"] == pytest.approx(1 / overconfidence, rel=0.08)


@pytest.mark.parametrize(("hits", "count"), [(0, 5), (4, 5), (12, 12), (40, 100)])
def test_with_one_example_for_each_patient_a_proportion_has_the_exact_interval(hits, count):
    interval = proportion_interval(np.arange(count) < hits, np.ones(count, bool), np.arange(count))
    assert interval == pytest.approx(tuple(stats.binomtest(hits, count).proportion_ci()), abs=1e-9)


def test_copies_of_a_patients_example_do_not_narrow_an_interval():
    truth, scores, group = TRUTH[:40] > 0, LOGITS[:40], np.arange(40)
    for interval, arrays in ((proportion_interval, (scores > 0, truth, group)), (auc_interval, (truth, scores, group))):
        assert np.ptp(interval(*(np.repeat(one, 20) for one in arrays))) > 0.9 * np.ptp(interval(*arrays))


def test_a_perfect_auc_of_few_patients_has_a_wide_interval_and_of_two_none():
    truth = np.arange(10) < 5
    low, high = auc_interval(truth, truth * 1.0, np.arange(10))
    assert (low < 0.75, high) == (True, 1)
    assert auc_interval(truth, truth * 1.0, np.array([0, 0, 0, 1, 1, 2, 3, 4, 5, 6])) is None


@pytest.mark.parametrize("design", [DESIGNS[0], DESIGNS[3]], ids=["five positives", "many examples each"])
def test_the_intervals_cover_the_truth_at_small_counts(design):
    held = coverage(design, 200)
    assert min(held.values()) >= 0.89, held


def test_the_scores_of_a_quantity_are_scikit_learns_without_the_missing_values():
    true = RNG.normal(1e4, 10, (200, 2))
    estimated = true + RNG.normal(1, 5, true.shape)
    true[:50, 1] = np.nan
    row = regression.score(true, estimated, ["a", "b"], None, np.arange(200))["per_quantity"]["b"]
    pair = true[50:, 1], estimated[50:, 1]
    expected = [witness.mean_absolute_error(*pair), witness.root_mean_squared_error(*pair), witness.r2_score(*pair)]
    assert [row["mae"], row["rmse"], row["r2"], row["support"]] == pytest.approx([*expected, 150])


def test_the_difference_of_two_errors_is_scipys_paired_t_test():
    true, first, second = RNG.normal(size=(3, 30, 1))
    paired = paired_scores(outcomes(Target("x", ("x",), "numbers"), true, first), second)
    test = stats.ttest_rel(np.abs(first - true)[:, 0], np.abs(second - true)[:, 0])
    assert [paired["p"], *paired["interval"]] == pytest.approx([test.pvalue, *test.confidence_interval()])


def test_the_difference_of_two_aucs_has_the_width_of_a_paired_bootstrap():
    truth, first = TRUTH[:400], LOGITS[:400]
    second = first + RNG.normal(0, 1, 400)
    paired = paired_scores(outcomes(Target("x", ("no", "yes")), truth, both(first)), both(second))

    def difference(truth, first, second):
        return witness.roc_auc_score(truth, first) - witness.roc_auc_score(truth, second)

    drawn = stats.bootstrap(
        (truth, first, second), difference, paired=True, n_resamples=300, method="basic", rng=np.random.default_rng(0)
    )
    assert paired["difference"] == pytest.approx(difference(truth, first, second))
    assert np.ptp(paired["interval"]) == pytest.approx(2 * 1.96 * drawn.standard_error, rel=0.15)
