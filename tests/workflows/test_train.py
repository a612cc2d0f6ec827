import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import ecgjax
from ecgjax.data.loading import load_dataset
from ecgjax.models.scoring import all_outputs
from ecgjax.runs.data import own_data
from tests.kit import QUICK_ANALYSIS, TINY, flags, write_annotated


def test_a_run_learns_and_its_files_agree(trained):
    metrics, table = (
        json.loads((trained.path / "metrics.json").read_text()),
        pd.read_csv(trained.path / "predictions.csv"),
    )
    assert list(table) == ["record", "sample", "true", "predicted", "p_N", "p_R", "p_V", "p_A", "p_other", "patient"]
    assert metrics["test"]["accuracy"] == (table["true"] == table["predicted"]).mean() > 0.8
    assert (metrics["protocol"], metrics["test"]["intervals"]["resampled"]) == ("patient", "patients")
    assert len(table.drop_duplicates(["record", "sample"])) == len(table) == len(own_data(trained, None).test)
    assert list(pd.read_csv(trained.path / "history.csv")["epoch"]) == [1, 2, 3]


@pytest.mark.parametrize("size", [1, 7, 10_000])
def test_every_example_is_scored_once_whatever_the_batch_size(trained, size):
    data = load_dataset(trained.config.data)
    np.testing.assert_array_equal(
        all_outputs(lambda x: x[:, :3, 0], data, size), data.inputs(np.arange(len(data)))[:, :3, 0]
    )


def test_a_runs_own_config_repeats_it_and_evaluate_scores_it_again(trained, run_copy, cli):
    assert cli("train", run_copy / "config.toml").status == cli("evaluate", run_copy).status == 0
    for folder in (Path("runs/moved-again"), run_copy / "evaluation"):
        assert (folder / "predictions.csv").read_bytes() == (trained.path / "predictions.csv").read_bytes()


def test_other_data_is_scored_whole_under_its_own_protocol(trained):
    result = ecgjax.evaluate(trained, data=write_annotated("own", [20, 21], fs=250), out="scores")
    assert (result["protocol"], set(pd.read_csv("scores/predictions.csv")["record"])) == (
        "external",
        {"r20", "r21"},
    )
    assert result["test"]["accuracy"] > 0.7


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("train.batch_size=15", "2 devices do not divide. Use 16"),
        ("model.pools=[64,64]", "too short"),
        ("data.name=mitdb", "download"),
    ],
)
def test_what_is_refused_leaves_no_folder(cli, setting, message):
    outcome = cli("train", "demo", *flags(TINY), "--set", setting)
    assert (outcome.status, message in outcome.err, Path("runs").exists()) == (2, True, False)


def test_a_loss_that_is_not_finite_stops_the_run(cli):
    outcome = cli("train", "demo", *flags(TINY | {"train.learning_rate": 1e30}))
    assert (outcome.status, "not finite" in outcome.err, Path("runs/demo/checkpoints").exists()) == (
        2,
        True,
        False,
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cnn-lstm", "transformer"])
@pytest.mark.parametrize("data", ["ptb", "falls"])
def test_the_papers_configs_train_on_small_files_in_the_real_formats(model, data):
    rng = np.random.default_rng(0)
    for label, name in enumerate(("normal", "abnormal")):
        np.savetxt(f"ptbdb_{name}.csv", np.c_[rng.random((10, 187)), np.full(10, label)], delimiter=",")
    labels = np.array(["daily activity", "fall", "rest"] * 5, object)[:, None]
    scipy.io.savemat("ECGData.mat", {"ECG": {"Data": rng.normal(size=(15, 4000)), "label": labels}})
    short = {"train.epochs": 1, "train.batch_size": 4, "data.validation_fraction": 0}
    run = ecgjax.train(f"butt-{model}-{data}", data=".", overrides=short)
    assert run.classes == (("healthy", "MI") if data == "ptb" else ("daily activity", "fall", "rest"))
    assert len(pd.read_csv(run.path / "predictions.csv")) == (4 if data == "ptb" else 3)


@pytest.mark.slow
def test_several_leads_and_several_labels_go_through_training_analysis_and_prediction(cli):
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=(160, 2))
    x = rng.normal(size=(160, 64, 2)) + 2 * labels[:, None]
    np.savez(
        "own.npz",
        x=x,
        labels=labels,
        patients=np.arange(160) // 2,
        fs=100,
        leads=["I", "V1"],
        classes=["a", "b"],
    )
    Path("own.toml").write_text(
        '[data]\nname = "table"\npath = "own.npz"\ncut = "segment"\nstandardize = false\n'
        'split = "patient"\ntest_fraction = 0.3\n'
        '[model]\nname = "resnet"\nfilters = [4]\n[train]\nepochs = 8\nbatch_size = 16\nlearning_rate = 0.03\n'
    )
    run = ecgjax.train("own.toml")
    assert json.loads((run.path / "metrics.json").read_text())["test"]["macro_auc"] > 0.95
    tables = ecgjax.analyze(run, overrides=QUICK_ANALYSIS).tables
    assert set(tables["correlation"]["lead"]) == {"I", "V1"}

    beats = np.tile(3 * np.exp(-(((np.arange(64) - 32) / 1.5) ** 2)), 10) + rng.normal(0, 0.02, 640)
    found = ecgjax.predict(ecgjax.Recording(np.float32(np.c_[beats + 2, beats]), 100, ("v1", "i")), run=run, out="out")
    assert list(pd.read_csv("out/recording.segments.csv")["sample"]) == list(range(0, 640, 64))
    # The detector may take the still line before the first beat for a lead that is off.
    assert (found.table["p_b"] > found.table["p_a"])[1:].all()
    write_annotated("one", [0], lead="I")
    assert "missing the model's leads V1" in cli("predict", "one/r0", "--run", run.path).err
