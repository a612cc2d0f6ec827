import numpy as np
import pytest
from scipy import stats

from ecgjax.analysis.recognition import recognition
from ecgjax.analysis.statistics import corrected, estimate, p_above_zero, p_of_largest, patient_means
from ecgjax.data.from_tables import dataset_of_arrays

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
