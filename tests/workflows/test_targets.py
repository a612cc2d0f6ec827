"""Several sources and several targets in one run."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from ecgjax.config.sections import AugmentSettings
from ecgjax.data.batches import Batches
from ecgjax.data.loading import load_dataset
from ecgjax.data.splits import draw_split
from ecgjax.datasets.simulated import simulate
from ecgjax.training.augmentation import Augmentation
from tests.kit import ON_RECORDINGS, QUICK_ANALYSIS, write_annotated, write_recordings

BEATS = {"name": "simulated", "simulated_patients": 8, "simulated_seconds": 40, "labels": "beats", "cut": "segment"}
BEATS |= {"fs": 120, "window": 240, "split": "patient", "test_fraction": 0.25}
RESNET = {"model": {"name": "resnet", "filters": [12], "kernel": 9}, "train.batch_size": 8, "train.learning_rate": 0.02}


@pytest.fixture(scope="module")
def joint(tmp_path_factory):
    """Beats by position from one source, and a label for each file from another."""
    folder = tmp_path_factory.mktemp("joint")
    files = {"name": "recordings", "path": str(write_recordings(folder / "files")), "labels": "pace", "share": 0.25}
    return ecgjax.train("demo", out=folder / "run", overrides={"data": BEATS | {"sources": {"files": files}}, **RESNET})


def test_each_target_is_scored_on_the_sources_that_label_it(joint):
    targets = json.loads((joint.path / "metrics.json").read_text())["targets"]
    assert {name: list(target["sources"]) for name, target in targets.items()} == {
        "beats": ["simulated"],
        "pace": ["files"],
    }
    assert targets["beats"]["test"]["per_class"]["N"]["f1"] > 0.7
    windows, files = (pd.read_csv(joint.path / name) for name in ("predictions.csv", "predictions-2.csv"))
    assert windows["right"].sum() / windows["known"].sum() == pytest.approx(targets["beats"]["test"]["accuracy"])
    assert files["record"].str.startswith("files/").all()
    assert "validation_macro_f1_pace" in pd.read_csv(joint.path / "history.csv")


def test_a_source_keeps_its_own_test_patients_and_its_share_of_the_batches(joint):
    dataset, alone = load_dataset(joint.config.data), load_config("demo", {"data": BEATS})
    split, first = draw_split(dataset, joint.config, None), dataset.rows_by_dataset()["simulated"]
    np.testing.assert_array_equal(
        np.intersect1d(split.test, first), draw_split(load_dataset(alone.data), alone, None).test
    )
    assert len(set(dataset.example_patients[np.setdiff1d(split.test, first)])) == 3
    beats, pace = Batches(dataset, len(dataset), AugmentSettings(), 0, 60, {"files": 0.5}).batch(0).labels
    assert (pace >= 0).mean() == pytest.approx(0.5, abs=0.01)
    np.testing.assert_array_equal(beats.any(1), pace < 0)


def test_labels_of_positions_move_with_their_window():
    dataset = load_dataset(load_config("demo", {"data": BEATS}).data)
    batch = Batches(dataset, 64, AugmentSettings(shift=0.5, roll=True), 0, positions=240).batch(0)
    x, (labels,) = Augmentation()(0, batch), batch.labels
    at_the_peak = labels[np.arange(64), x[..., 0].argmax(1)]
    assert (at_the_peak > 1).mean() > 0.95


def test_predict_gives_stretches_and_raw_arrays_give_positions(joint):
    recording, marks = simulate(30, 20)
    table = ecgjax.predict(recording, run=joint, out="out").table
    label_at = table["label"].to_numpy()[np.searchsorted(table["sample"], marks.samples, "right") - 1]
    assert ((label_at != "none").mean() > 0.9, (table["label"].shift() != table["label"]).all()) == (True, True)
    assert joint.probabilities(recording.signal[None], fs=360).shape == (1, 20 * 120 // 4, 4)


def test_other_records_are_scored_in_the_targets_that_they_have(joint, cli):
    outcome = cli("evaluate", joint.path, "--data", write_annotated("own", [30]), "--out", "out")
    targets = json.loads(Path("out/metrics.json").read_text())["targets"]
    assert ("1,200 test positions" in outcome.out, targets["pace"]["test"]) == (True, {"examples": 0})


@pytest.mark.slow
def test_the_analysis_takes_the_target_that_labels_examples(joint):
    tables = ecgjax.analyze(joint, out="out", overrides=QUICK_ANALYSIS).tables
    assert set(tables["attribution"]["class"]) == {"fast", "slow"}


def test_a_class_that_one_table_never_names_is_masked_for_its_files():
    write_recordings("first", 2, label=["AF|PVC", "AF"])
    write_recordings("second", 2, label=["AF|LBBB", ""])
    further = {"data.sources.second": {"name": "recordings", "path": "second"}}
    dataset = load_dataset(load_config("demo", ON_RECORDINGS | further, "first").data)
    assert dataset.classes == ("AF", "LBBB", "PVC")
    assert dataset.labels.tolist() == [[1, -1, 1], [1, -1, 0], [1, 1, -1], [0, 0, -1]]


def test_a_model_without_positions_is_refused_for_them():
    with pytest.raises(EcgjaxError, match="the model cnn gives one output for an example"):
        ecgjax.train("demo", overrides={"data": BEATS})
