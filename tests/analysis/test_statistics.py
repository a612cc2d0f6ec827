import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ecgjax.analysis.pooling import pooled
from ecgjax.analysis.recognition import recognition
from ecgjax.analysis.statistics import corrected, estimate, p_above_zero, p_of_largest, patient_means
from ecgjax.data.from_tables import dataset_of_arrays
from ecgjax.evaluation.bootstrap import all_resamples, central_95

RNG = np.random.default_rng(0)


def test_an_interval_is_as_wide_as_the_patients_differ_however_many_examples_each_has():
    own, patients = RNG.normal(size=30), np.repeat(np.arange(30), 50)
    found = estimate(patient_means(own[patients], patients))
    assert found.value == pytest.approx(own.mean())
    assert found.high - found.low == pytest.approx(2 * 1.96 * own.std() / 30**0.5, rel=0.15)


def test_p_is_students_and_is_corrected_for_the_tests_that_ran():
    means = RNG.normal(0.5, size=(6, 3))
    np.testing.assert_allclose(p_above_zero(means), stats.ttest_1samp(means, 0, alternative="greater").pvalue)
    np.testing.assert_allclose(corrected(np.array([0.01, np.nan, 0.04])), [0.02, np.nan, 0.04])


def test_the_largest_of_many_differences_passes_in_one_untrained_network_of_twenty():
    scores = RNG.normal(size=(20, 50)) * RNG.uniform(0.1, 3, 50)
    assert sum(p_of_largest(np.roll(scores, -first, 0)).min() <= 0.05 for first in range(20)) == 1


@pytest.mark.parametrize(
    ("right", "right_untrained", "expected"), [(14, 11, True), (14, 15, False), (11, 10, False), (20, 20, True)]
)
def test_a_class_is_recognised_if_it_is_told_apart_well_or_better_than_without_training(
    right, right_untrained, expected
):
    labels = np.arange(20) % 2
    called = np.stack([np.where(np.arange(20) < count, labels, 1 - labels) for count in (right, right_untrained)])
    table = recognition(np.eye(2)[called], dataset_of_arrays({"x": np.zeros((20, 8)), "labels": labels}))
    assert table["youden"].tolist() == pytest.approx([right / 10 - 1] * 2)
    assert table["recognised"].tolist() == [expected] * 2


def test_the_bootstraps_quantiles_are_numpys_and_leave_out_what_is_not_finite():
    draws = np.where(RNG.random((200, 5)) < 0.2, np.nan, RNG.normal(size=(200, 5)))
    np.testing.assert_allclose(central_95(draws), np.nanquantile(draws, [0.025, 0.975], axis=0))
    assert np.isnan(central_95(np.array([np.nan, np.inf]))).all()
    assert (all_resamples(7, 50).shape, set(all_resamples(7, 50).sum(1))) == ((50, 7), {7})


def claims(effects, low, high, holds):
    columns = {"claim": range(len(effects)), "effect": effects, "effect_low": low, "effect_high": high, "holds": holds}
    return pd.DataFrame(columns)


def test_pooling_keeps_one_runs_interval_and_without_a_patients_error_gives_students_over_the_seeds():
    columns = ["effect", "effect_low", "effect_high", "runs", "runs_holding"]
    np.testing.assert_allclose(pooled([claims([0.3], [0.1], [0.4], True)])[columns], [[0.3, 0.1, 0.4, 1, 1]])
    effects = [0.2, 0.5, 0.35]
    runs = [claims([one], [one], [one], one > 0.3) for one in (*effects, np.nan)]
    expected = [0.35, *stats.ttest_1samp(effects, 0).confidence_interval(), 3, 2]
    np.testing.assert_allclose(pooled(runs)[columns], [expected])


@pytest.mark.parametrize(("of_seeds", "of_patients"), [(1, 0.1), (0.1, 1), (0.3, 1)])
def test_the_pooled_interval_covers_the_true_effect_where_three_seeds_share_their_patients(of_seeds, of_patients):
    rng = np.random.default_rng(1)
    patients = of_patients * rng.normal(size=(30, 1000))
    runs = [estimate(patients + of_seeds * rng.normal(size=1000) + 0.1 * rng.normal(size=(30, 1000))) for _ in range(3)]
    table = pooled([claims(*run, False) for run in runs])
    assert 0.93 < ((table["effect_low"] < 0) & (table["effect_high"] > 0)).mean() < 0.99
