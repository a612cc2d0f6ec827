import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.linear_model import LogisticRegression

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.evaluation.adaptation import adapted_head
from ecgjax.evaluation.metrics import before_and_after
from ecgjax.runs.data import own_data
from ecgjax.targets import Target
from ecgjax.workflows.adapt import better_by_rule
from tests.kit import twelve_leads, write_record, write_recordings

TWO = Target("two", ("a", "b"), "several")


def labels_for(rate, axis, number):
    """This hospital calls all under 80 a minute bradycardia, and has a class of its own."""
    return "|".join(["SBRAD"] * (rate < 80) + ["<i>left</i>"] * (axis < 0) + ["WPW"] * (number == 0)) or "[]"


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("hospital"), []
    for number in range(48):
        rate, axis = (62, 95, 72, 88)[number % 4] + number / 24, (-50, 40, 70)[number % 3]
        ecg = twelve_leads(axis, rate, fs=100, seed=number)
        write_record(folder / "ecgs", f"r{number}", ecg.signal, ecg.fs, ecg.leads)
        rows.append({"file": f"r{number}", "patient": number, "label": labels_for(rate, axis, number)})
    pd.DataFrame(rows).to_csv(folder / "ecgs/labels.csv", index=False)
    return ecgjax.adapt("twelve-lead", data=folder / "ecgs", out=folder / "adapted")


def test_only_the_labelled_classes_with_enough_examples_change(hospital):
    base, x = ecgjax.load_run("twelve-lead"), twelve_leads(fs=100).signal[None]
    assert hospital.classes == (*base.classes, "<i>left</i>")
    changed = ~np.isclose(hospital.probabilities(x)[0, :-1], base.probabilities(x)[0], rtol=1e-4)
    changed |= ~np.isclose(hospital.thresholds["statements"][:-1], base.thresholds["statements"], equal_nan=True)
    assert np.array(base.classes)[changed].tolist() == ["SBRAD"]
    np.testing.assert_allclose(hospital.embeddings(x), base.embeddings(x), atol=1e-5)


def test_the_users_definition_wins_over_the_textbooks_in_a_whole_reading(hospital):
    result = ecgjax.predict(twelve_leads(-50, 70, seed=99), run=hospital, out="out")
    called = {one["code"]: one["source"] for one in result.summary["statements"] if one["called"]}
    assert (called["SBRAD"], called["<i>left</i>"], result.summary["measurements"]["pr_ms"] > 0) == (
        "model",
        "model",
        1,
    )
    assert "<i>left" not in result.report.read_text() and "&lt;i&gt;left" in result.report.read_text()
    assert not {"SBRAD", "<i>left</i>"} & set(
        ecgjax.predict(twelve_leads(50, 92), run=hospital).summary["label"].split("|")
    )


def test_the_report_has_before_and_after_on_patients_that_the_fit_never_saw(hospital, visit):
    changes = json.loads((hospital.path / "metrics.json").read_text())["adaptation"]
    slow = changes["per_class"]["SBRAD"]
    assert (slow["before"]["f1"]["value"], slow["after"]["f1"]["value"]) == (0, 1)
    assert [changes["per_class"][name]["change"] for name in ("SBRAD", "WPW", "<i>left</i>")] == [
        "fitted",
        "too few examples",
        "new",
    ]
    again = ecgjax.evaluate(hospital, out="again")
    assert (again["protocol"], again["patients"], again["test"]["per_class"]["SBRAD"]["f1"]) == ("patient", 10, 1)
    page = visit(hospital.path / "report.html")
    assert "from 0.00 to 1.00" in page.inner_text(".finding") and "<i>left</i>" in page.inner_text("#adaptation")
    assert "class SBRAD" in page.inner_text("#cohort") and "class PVC" not in page.inner_text("#cohort")


@pytest.mark.slow
def test_a_rule_that_agrees_better_with_the_labels_than_the_network_stays():
    """The labels are the textbook's, at rates too near its limit for a network of 4 s to tell."""
    rows = []
    for number in range(40):
        ecg = twelve_leads(number * 37 % 90, rate := (59.2, 60.2)[number % 2], 12, 100, number)
        write_record(
            "ecgs", f"r{number}", ecg.signal[number * 43 % 199 :][:1000] * (1 + number % 7 / 7), ecg.fs, ecg.leads
        )
        rows.append({"file": f"r{number}", "label": "SBRAD" if rate < 60 else "[]"})
    pd.DataFrame(rows).to_csv("ecgs/labels.csv", index=False)
    run = ecgjax.adapt("twelve-lead", data="ecgs")
    assert (run.manifest.adapted, json.loads((run.path / "metrics.json").read_text())["adaptation"]["by_rule"]) == (
        (),
        ["SBRAD"],
    )
    assert ["SBRAD" in ecgjax.predict(f"ecgs/r{n}", run=run).summary["label"] for n in range(6)] == [True, False] * 3
    # The rule asks for a sinus rhythm, so it is of no use once the adapted network sees none.
    examples = own_data(run, None).dataset
    sinus = np.tile(np.isin(run.classes, ["SR"]) * 0.9, (len(examples), 1))
    assert [better_by_rule(run, examples, p).any() for p in (sinus, 0 * sinus)] == [True, False]


def test_an_adapted_run_is_never_written_over_or_resumed(hospital):
    with pytest.raises(EcgjaxError, match="already holds a run"):
        ecgjax.adapt("twelve-lead", data=hospital.config.data.path, out=hospital.path)
    with pytest.raises(EcgjaxError, match="was made by adapt"):
        ecgjax.train(hospital.path / "config.toml", resume=True)


def test_a_run_with_one_class_to_an_example_gains_a_class(on_recordings, cli):
    write_recordings("mine", 60, {"fast": 150, "slow": 50, "middle": 95}, first=100)
    assert cli("adapt", on_recordings.path, "--data", "mine", "--out", "adapted").status == 0
    run = ecgjax.load_run("adapted")
    assert run.classes == ("fast", "slow", "middle")
    assert json.loads(Path("adapted/metrics.json").read_text())["test"]["per_class"]["middle"]["sensitivity"] > 0.5


@pytest.mark.parametrize(
    ("run", "label", "overrides", "cause"),
    [
        ("raw-signal", "a", {}, "labels each position"),
        ("twelve-lead", "afib", {}, "afib is called AFIB"),
        ("twelve-lead", "a", {"train.epochs": 3}, "train.epochs has no effect"),
        ("twelve-lead", "a", {"data.window": 200}, "adapting cannot change"),
    ],
)
def test_what_cannot_be_adapted_is_refused_and_leaves_nothing(run, label, overrides, cause):
    write_recordings("mine", 24, {label: 150, "slow": 50})
    with pytest.raises(EcgjaxError, match=cause):
        ecgjax.adapt(run, data="mine", out="new", overrides=overrides)
    assert not Path("new").exists()


def made_up(count, seed=0):
    """The first class follows a feature that the head ignores. The head has the second exactly right."""
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(count, 30))
    true = np.column_stack([3 * features[:, 0], 4 * features[:, 1] - 6])
    return true * [0, 1], features, (rng.random(true.shape) < special.expit(true)).astype(int)


def test_the_head_learns_as_much_as_a_logistic_regression_and_keeps_what_was_right():
    (logits, features, labels), (new_logits, new_features, new_labels) = made_up(400), made_up(4000, 1)
    move = adapted_head(TWO, logits, features, labels, np.arange(400), np.ones(2, bool)).move

    def losses(z):
        return (np.logaddexp(0, z) - new_labels * z).mean(0)

    witness = np.column_stack([LogisticRegression().fit(features, y).decision_function(new_features) for y in labels.T])
    ours = losses(move.logits(new_logits, new_features))
    assert ours[0] < losses(witness)[0] + 0.01 < losses(new_logits)[0] - 0.2
    assert ours[1] < losses(new_logits)[1] + 0.005 < losses(witness)[1]


def test_copies_of_a_patients_example_do_not_pass_for_a_gain():
    rng = np.random.default_rng(0)
    features, labels = (x.repeat(5, 0) for x in (rng.normal(size=(40, 60)), rng.integers(2, size=(40, 2))))
    fits = [
        adapted_head(TWO, np.zeros((200, 2)), features, labels, patients, np.ones(2, bool))
        for patients in (np.arange(40).repeat(5), np.arange(200))
    ]
    grouped, leaking = (((fit.held_out > 0) == labels).mean() for fit in fits)
    assert grouped < 0.7 < 0.95 < leaking


def test_the_change_in_f1_is_that_of_a_case_worked_on_paper():
    labels = np.array([[1], [1], [1], [1], [0], [0], [-1]])
    calls = [np.array([[1], [0], [0], [0], [1], [0], [1]]), np.array([[1], [1], [1], [0], [0], [0], [1]])]
    scores = before_and_after(labels, calls, calls, np.arange(7), ["a"], np.ones(1, bool))["macro_f1"]
    assert [one["value"] for one in scores.values()] == pytest.approx([2 / 6, 6 / 7, 6 / 7 - 2 / 6])
    assert scores["difference"]["interval"][0] <= 6 / 7 - 2 / 6 < scores["difference"]["interval"][1]
