import json
import logging
import re
import shutil
from pathlib import Path

import chex
import jax
import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax import EcgjaxError
from tests.kit import ON_RECORDINGS, flags, write_recordings

THREE_RATES = {"fast": 150, "slow": 50, "usual": 90}


def tuned(earlier, data, **changes):
    settings = {"start_from": earlier, "epochs": 2, "weight_decay": 0.1} | changes
    return ecgjax.train(
        "demo", data=data, out="tuned", overrides=ON_RECORDINGS | {f"train.{k}": v for k, v in settings.items()}
    )


def layer(run, name):
    return {collection: tree.get(name) for collection, tree in run.variables.items()}


def test_other_classes_get_a_new_head_and_a_frozen_layer_stays_as_it_was(on_recordings, caplog):
    caplog.set_level(logging.INFO, "ecgjax")
    run = tuned(on_recordings.path, write_recordings("new", rates=THREE_RATES, first=30), freeze=["*1"])
    assert "Took the weights of conv1, conv2 from" in caplog.text
    assert "The head is new, since the classes were fast, slow and are fast, slow, usual" in caplog.text
    chex.assert_trees_all_equal(layer(run, "conv1"), layer(on_recordings, "conv1"))
    assert all(
        jax.tree.leaves(jax.tree.map(lambda a, b: (a != b).any(), *(layer(r, "conv2") for r in (run, on_recordings))))
    )


@pytest.mark.slow
def test_the_same_classes_keep_the_head_and_the_run_no_longer_needs_the_earlier_one(on_recordings):
    earlier = shutil.copytree(on_recordings.path, Path("earlier"))
    run = tuned(earlier, write_recordings("new", first=30), learning_rate=1e-9)
    chex.assert_trees_all_close(run.variables["params"], on_recordings.variables["params"], atol=1e-6)
    shutil.rmtree(earlier)
    shutil.rmtree(max(Path("tuned/checkpoints").iterdir(), key=lambda path: int(path.name)))
    chex.assert_trees_all_equal(ecgjax.train("tuned/config.toml", resume=True).variables, run.variables)


@pytest.mark.slow
def test_test_files_that_the_earlier_run_trained_on_are_reported(on_recordings):
    folder = write_recordings("same", split=["test"] * 12 + ["train"] * 12)
    overlap = json.loads((tuned(on_recordings.path, folder).path / "metrics.json").read_text())["overlap"]
    held_out = {line.split(",")[0] for line in (on_recordings.path / "predictions.csv").read_text().splitlines()}
    assert set(overlap["records"]) == {f"{number}.csv" for number in range(12)} - held_out


@pytest.mark.slow
def test_an_overlap_with_the_earlier_run_shows_wherever_runs_are_summed_up(on_recordings, cli):
    settings = ON_RECORDINGS | {"train.epochs": 1, "train.start_from": str(on_recordings.path)}
    data = on_recordings.config.data.path
    summary = ecgjax.crossval("demo", folds=2, data=data, out="folds", overrides=settings)
    held_out = set(pd.read_csv(on_recordings.path / "predictions.csv")["record"])
    assert set(summary["overlap"]["records"]) == {f"{number}.csv" for number in range(24)} - held_out
    assert ecgjax.compare("folds/fold-1", "folds/fold-1")["overlap"]["records"]
    outcome = cli("compare", "folds/fold-1", "folds/fold-1")
    assert (bool(re.search(r"overlap +\d+ records", outcome.out)), "flatters" in outcome.err) == (True, True)
    del settings["model"]
    model = {f"model.{key}": value for key, value in ON_RECORDINGS["model"].items()}
    cli("sweep", "demo", "--data", data, "--seeds", 1, "--out", "sweep", *flags(settings | model | {"seed": 5}))
    assert "records" in pd.read_csv("sweep/sweep.csv")["overlap"][0]
    assert "had seen part of the test data" in Path("sweep/sweep.html").read_text()


def test_records_that_a_run_was_only_validated_on_are_called_so(on_recordings, caplog):
    splits = np.load(on_recordings.path / "split.npz")["parts"]
    table = pd.read_csv(write_recordings("copy") / "labels.csv")
    for rows, verb in ((splits == 1, "validated"), (splits <= 1, "trained")):
        caplog.clear()
        table[rows].to_csv("copy/labels.csv", index=False)
        result = ecgjax.evaluate(on_recordings, data="copy", out=verb)
        assert result.get("overlap_only_validated", False) == (verb == "validated")
        assert f"The run was {verb} on the very samples" in caplog.text
        assert f"The run was {verb} on the very samples" in Path(verb, "report.html").read_text()


def test_a_frozen_layer_normalises_in_training_as_it_does_after(on_recordings):
    from ecgjax.models.layer_names import with_stored_statistics

    model, variables = on_recordings.model, on_recordings.variables
    x = np.float32(np.random.default_rng(0).normal(5, 3, size=(4, 150, 1)))
    with with_stored_statistics({"conv1", "conv2"}):
        (training, _), _ = model.apply(variables, x, train=True, mutable="batch_stats")
    np.testing.assert_allclose(training, model.apply(variables, x)[0], rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"freeze": ["conv9"]}, "no layer conv9. Its layers are conv1, conv2, head"),
        ({"freeze": ["*", "head"]}, "nothing to train"),
        ({"start_from": "unseen-patients"}, "has the model rhythm-cnn, not m5"),
        ({"start_from": "absent"}, "absent is not a run"),
    ],
)
def test_what_cannot_be_fine_tuned_is_refused_before_anything_is_written(on_recordings, changes, message):
    with pytest.raises(EcgjaxError, match=message):
        tuned(on_recordings.path, on_recordings.config.data.path, **changes)
    assert not Path("tuned").exists()
