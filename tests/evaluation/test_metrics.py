import numpy as np
import pytest
from scipy import special, stats
from sklearn import metrics as sk

from ecgjax.evaluation.matching import beat_scores, beat_table, paired_symbols
from ecgjax.evaluation.metrics import score
from ecgjax.evaluation.significance import five_by_two, mcnemar
from ecgjax.io.wfdb import Annotations

RNG = np.random.default_rng(0)


def test_metrics_agree_with_scikit_learn_and_are_undefined_for_an_absent_class():
    labels = RNG.integers(3, size=300)
    p = special.softmax(np.round(RNG.normal(size=(300, 4)) + 2 * np.eye(4)[labels] - [0, 0, 0, 99]), 1)
    result, called = score(labels, p, "abcd"), p.argmax(1)
    assert result["accuracy"] == pytest.approx(sk.accuracy_score(labels, called))
    assert result["macro_f1"] == pytest.approx(sk.f1_score(labels, called, average="macro"))
    assert result["macro_auc"] == pytest.approx(np.mean([sk.roc_auc_score(labels == i, p[:, i]) for i in range(3)]))
    np.testing.assert_array_equal(result["confusion"], sk.confusion_matrix(labels, called, labels=range(4)))
    (tn, fp), (fn, tp) = sk.confusion_matrix(labels == 1, called == 1)
    expected = {
        "sensitivity": tp / (tp + fn),
        "specificity": tn / (tn + fp),
        "fpr": fp / (fp + tn),
        "fdr": fp / (fp + tp),
    }
    assert {key: result["per_class"]["b"][key] for key in expected} == pytest.approx(expected)
    assert np.isnan(result["per_class"]["d"]["sensitivity"])
    low, high = result["intervals"]["macro_auc"]
    assert low < result["macro_auc"] < high < low + 0.1


def test_several_labels_are_scored_each_on_its_own():
    labels = RNG.integers(2, size=(200, 3))
    p = special.expit(RNG.normal(size=(200, 3)) + labels - 0.5)
    result = score(labels, p, "abc")
    assert result["macro_auc"] == pytest.approx(sk.roc_auc_score(labels, p))
    assert result["macro_f1"] == pytest.approx(sk.f1_score(labels, p >= 0.5, average="macro"))


def test_a_masked_label_counts_in_no_score_of_its_class():
    labels = RNG.integers(2, size=(200, 2))
    p = special.expit(RNG.normal(size=(200, 2)) + labels - 0.5)
    masked = np.where((np.arange(200)[:, None] < 120) & [False, True], -1, labels)
    ours, without = score(masked, p, "ab"), score(labels[120:], p[120:], "ab")
    assert ours["per_class"]["b"] == pytest.approx(without["per_class"]["b"])
    np.testing.assert_array_equal(ours["confusion"][1], sk.confusion_matrix(labels[120:, 1], p[120:, 1] >= 0.5))


def test_intervals_widen_when_errors_cluster_in_patients():
    patients, labels = np.repeat(np.arange(10), 100), np.tile([0, 1], 500)
    p = np.eye(2)[np.where(patients < 2, 1 - labels, labels)]
    by_example, by_patient = (np.ptp(score(labels, p, "ab", g)["intervals"]["accuracy"]) for g in (None, patients))
    assert by_example == pytest.approx(2 * 1.96 * np.sqrt(0.8 * 0.2 / 1000), rel=0.15)
    assert by_patient > 0.35


@pytest.mark.parametrize(("a", "b", "p"), [(4, 11, 0.11847), (1, 31, 1.537e-8), (0, 0, 1)])
def test_mcnemar_gives_the_papers_values(a, b, p):
    right = np.array([True] * a + [False] * b, bool)
    assert mcnemar(np.append(right, True), np.append(~right, True))["p"] == pytest.approx(p, rel=1e-3)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (
            [[0.9915, 0.9923, 0.9934, 0.9934, 0.9929], [0.9922, 0.9904, 0.9889, 0.9927, 0.9894]],
            [[0.9786, 0.9839, 0.9778, 0.9799, 0.9759], [0.9839, 0.9733, 0.9812, 0.9805, 0.9789]],
            {"t": 2.8617, "p": 0.03534},
        ),
        (
            [[0.96860, 0.95918, 0.97327, 0.9545, 0.96232], [0.96698, 0.977987, 0.96232, 0.9733, 0.9733]],
            [[0.86656, 0.8477, 0.8349, 0.85714, 0.85714], [0.8522, 0.8805, 0.85714, 0.88522, 0.8349]],
            {"t": 6.2690, "p": 0.001516},
        ),
    ],
)
def test_five_by_two_on_tables_15_and_16_of_butt_et_al(a, b, expected):
    assert five_by_two(np.transpose(a), np.transpose(b)) == pytest.approx(expected, rel=1e-3)


def test_beat_by_beat_scoring_on_a_case_worked_by_hand():
    reference = {
        100: "V",
        1000: "N",
        1100: "V",
        1200: "V",
        1300: "F",
        1400: "A",
        1500: "N",
        1650: "!",
        1800: "N",
    }
    found = {
        100: "N",
        1015: "N",
        1100: "V",
        1216: "V",
        1300: "V",
        1392: "N",
        1401: "S",
        1500: "S",
        1650: "V",
        1800: "V",
    }
    marks = Annotations(np.array([*reference]), np.array([*reference.values()]), np.array([[1600, 1700]]))
    pairs = paired_symbols(marks, np.array([*found]), np.array([*found.values()]), fs=100, start=500, stop=2000)
    scores = beat_scores(beat_table(pairs, "bxb"))
    assert scores["beats"] == pytest.approx({"support": 7, "sensitivity": 6 / 7, "precision": 6 / 8})
    assert scores["V"] == pytest.approx({"support": 2, "sensitivity": 1 / 2, "precision": 1 / 3})
    assert scores["S"] == pytest.approx({"support": 1, "sensitivity": 1, "precision": 1 / 2})


@pytest.mark.parametrize(("grouping", "support"), [("bxb", 3), ("aami", 1)])
def test_bxb_counts_escape_beats_as_s_and_de_chazal_as_n(grouping, support):
    pairs = np.array([["A", "S"], ["e", "N"], ["j", "N"], ["N", "N"]])
    expected = {"support": support, "sensitivity": 1 / support, "precision": 1}
    assert beat_scores(beat_table(pairs, grouping))["S"] == pytest.approx(expected)


def test_no_interval_is_given_that_the_patients_cannot_bear():
    """Class a is in five patients and always found; b is in one; c is called once."""
    patients, labels = np.repeat(np.arange(6), 10), np.repeat([0, 0, 0, 0, 0, 1], 10)
    called = np.r_[labels[:-3], 0, 0, 2]
    result = score(labels, np.eye(3)[called], "abc", patients, patients)
    intervals = result["intervals"]["per_class"]
    assert [row["patients"] for row in result["per_class"].values()] == [5, 1, 0]
    for name in "bc":
        assert {key for key, interval in intervals[name].items() if interval is not None} == {"specificity", "npv"}
    assert tuple(intervals["a"]["sensitivity"]) == pytest.approx(stats.binomtest(5, 5).proportion_ci())
    assert score(labels[40:], np.eye(3)[called[40:]], "abc", patients[40:])["intervals"]["accuracy"] is None
