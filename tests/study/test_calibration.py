import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.linear_model import LogisticRegression

import ecgjax
from ecgjax.evaluation.calibration import fit_scaling
from ecgjax.targets import UNKNOWN, Target
from tests.kit import STUDY, write_study

RNG = np.random.default_rng(0)


def test_with_many_examples_it_is_a_logistic_regression_of_each_class():
    logits = RNG.normal(size=(40_000, 2))
    labels = (RNG.random(logits.shape) < special.expit(logits * [0.6, 0.9] + [-1, 0.5])).astype(int)
    labels[::2, 1] = UNKNOWN
    found = fit_scaling(Target("t", ("a", "b"), "several"), logits, labels, np.array([1.0, 4.0]))
    for i, known in enumerate((labels != UNKNOWN).T):
        witness = LogisticRegression(C=1e6).fit(logits[known, i : i + 1], labels[known, i])
        assert [found.slopes[i], found.biases[i]] == pytest.approx(
            [witness.coef_[0, 0], witness.intercept_[0]], abs=0.02
        )


def test_exclusive_classes_share_a_temperature():
    logits = RNG.normal(size=(20_000, 3))
    labels = (logits / 2 + RNG.gumbel(size=logits.shape)).argmax(1)
    found = fit_scaling(Target("t", tuple("abc")), logits, labels, np.ones(3))
    assert (len(set(found.slopes)), found.slopes[0]) == (1, pytest.approx(0.5, abs=0.03))


def test_a_class_with_no_example_only_loses_its_weight_of_training():
    found = fit_scaling(Target("t", ("a",), "several"), np.full((50, 1), -20.0), np.zeros((50, 1), int), np.array([30]))
    assert [*found.slopes, *found.biases, *found.positives] == pytest.approx([1, -np.log(30), 0], abs=1e-3)


def test_a_calibrated_run_gives_the_scaled_logits_everywhere_and_a_damaged_file_is_named():
    run = ecgjax.train(
        "demo", data=write_study("study", 40), out="run", overrides=STUDY | {"evaluation.calibrate": True}
    )
    (stored,) = json.loads(Path("run/calibration.json").read_text()).values()
    Path(shutil.copytree("run", "plain"), "calibration.json").unlink()
    first = pd.read_csv("run/predictions.csv").iloc[0]
    x = ecgjax.read_recording(Path("study", first["record"])).signal[None]
    expected = special.softmax(
        np.log(ecgjax.load_run("plain").probabilities(x)[0]) * stored["slopes"] + stored["biases"]
    )
    assert stored["slopes"] != [1, 1]
    for p in (run.probabilities(x)[0], ecgjax.load_run("run").probabilities(x)[0], first[["p_healthy", "p_ill"]]):
        np.testing.assert_allclose(np.float64(p), expected, atol=1e-4)
    Path("run/calibration.json").write_text("{}")
    with pytest.raises(ecgjax.EcgjaxError, match=r"cannot read .*calibration\.json"):
        ecgjax.load_run("run")
