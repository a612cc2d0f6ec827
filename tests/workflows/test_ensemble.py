import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.datasets.simulated import simulate
from tests.kit import QUICK_ANALYSIS, STUDY, TINY, write_study

X = np.random.default_rng(0).normal(size=(5, 64, 1))
MLP = {key: value for key, value in TINY.items() if not key.startswith("model")} | {"model": {"name": "mlp"}}


def examples(run, name="predictions.csv"):
    return set(pd.read_csv(run.path / name)[["record", "sample"]].itertuples(index=False))


@pytest.fixture(scope="module")
def joined(trained, tmp_path_factory):
    folder = tmp_path_factory.mktemp("members")
    other = ecgjax.train("demo", out=folder / "mlp", overrides=MLP | {"seed": 1, "data.split_seed": 0})
    return ecgjax.ensemble([trained, other.path], out=folder / "both"), other


def test_the_logits_are_the_mean_of_unlike_members(trained, joined):
    both, other = joined
    mean = (np.log(trained.probabilities(X)) + np.log(other.probabilities(X))) / 2
    np.testing.assert_allclose(both.probabilities(X), special.softmax(mean, 1), atol=1e-5)
    np.testing.assert_allclose(both.embeddings(X), np.hstack([trained.embeddings(X), other.embeddings(X)]), atol=1e-5)
    assert examples(both) == examples(trained)


@pytest.mark.slow
def test_an_ensemble_is_a_run_like_any_other(joined, trained):
    both, _ = joined
    assert ecgjax.evaluate(both, out="scores")["test"]["examples"] == len(examples(both))
    assert set(ecgjax.predict(simulate(50, 20)[0], run=both).table["label"]) <= {*both.classes, "Q"}
    assert ecgjax.export(both, out="both.stablehlo").difference < 1e-4
    assert 0 <= ecgjax.compare(both, trained)["p"] <= 1
    layers = ecgjax.analyze(both, out="analysis", overrides=QUICK_ANALYSIS).tables["ablation"]["name"]
    assert {"member1_conv1", "member2_hidden"} <= set(layers)


@pytest.mark.slow
def test_an_example_that_any_member_saw_is_no_test_example(trained, cli):
    half = TINY | {"data.test_fraction": 0.6, "seed": 3}
    other = ecgjax.train("demo", out="other", overrides=half)
    outcome = cli("ensemble", other.path, trained.path, "--out", "both")
    assert "were held out by every member" in outcome.err
    assert examples(ecgjax.load_run("both")) == examples(other) & examples(trained) != set()


@pytest.mark.slow
def test_members_of_other_splits_give_mean_estimates_and_no_test_scores():
    settings = STUDY | {"data.label_column": "age", "data.task": "regression", "train.epochs": 1}
    table, runs = pd.read_csv(write_study("study", 24) / "labels.csv"), []
    for name, tested in (("first", table.index < 8), ("last", table.index >= 16)):
        table.assign(split=np.where(tested, "test", "train")).to_csv(f"study/{name}.csv", index=False)
        runs.append(
            ecgjax.train("demo", data="study", out=name, overrides=settings | {"data.label_file": f"{name}.csv"})
        )
    both, x = ecgjax.ensemble(runs), ecgjax.read_recording("study/0.csv").signal[None]
    np.testing.assert_allclose(both.probabilities(x), np.mean([run.probabilities(x) for run in runs], 0), rtol=1e-5)
    assert not (both.path / "metrics.json").exists()
    with pytest.raises(EcgjaxError, match="no example was held out by every member"):
        ecgjax.evaluate(both)
    assert ecgjax.evaluate(both, data=write_study("other", 6, first=100))["protocol"] == "external"


def test_unlike_runs_are_refused(trained, on_recordings):
    for runs, cause in [
        ([trained], "two or more"),
        ([trained, trained.path], "given twice"),
        ([trained, on_recordings], "has the classes"),
        (["raw-signal", trained], "is a detector"),
    ]:
        with pytest.raises(EcgjaxError, match=cause):
            ecgjax.ensemble(runs, out="new")
    assert not Path("new").exists()


def test_unknown_training_data_passes_on_to_an_ensemble(trained):
    variables = {
        "params": trained.variables["params"]
        | {"head": {k: 2 * v for k, v in trained.variables["params"]["head"].items()}}
    }
    both = ecgjax.ensemble([trained, ecgjax.save_run("own", trained.config, variables)])
    assert json.loads((both.path / "metrics.json").read_text())["training_data_unknown"]
