"""What only Python can give: weights, dictionaries, arrays, data frames, pickles and notebooks."""

import json
import pickle
from pathlib import Path

import chex
import jax
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from ecgjax.datasets.simulated import simulate
from tests.kit import ON_RECORDINGS, QUICK_ANALYSIS, ROOT, TINY, example_table, twelve_leads, write_recordings

SMALL = {"model": {"name": "mlp", "hidden": 4}, "train": {"epochs": 1, "batch_size": 8}}


def test_saved_weights_score_as_their_run_did_and_say_that_their_data_is_unknown(trained, caplog):
    run = ecgjax.save_run("own", "demo", jax.device_put(trained.variables), overrides=TINY)
    chex.assert_trees_all_equal(run.variables, trained.variables)
    assert Path("own/predictions.csv").read_text() == (trained.path / "predictions.csv").read_text()
    caplog.clear()
    assert ecgjax.evaluate(run)["training_data_unknown"]
    assert all("does not know" in text for text in (caplog.text, Path("own/report.html").read_text(), repr(run)))
    assert [path.name for path in Path("own").glob(".*")] in ([], [".lock"])


@pytest.mark.slow
def test_a_saved_run_is_analysed_predicts_and_is_exported(trained):
    run, ecg = ecgjax.save_run("own", trained.config, trained.variables), simulate(50, 20)[0]
    pd.testing.assert_frame_equal(ecgjax.predict(ecg, run="own").table, ecgjax.predict(ecg, run=trained).table)
    assert "does not know" in ecgjax.analyze(run, overrides=QUICK_ANALYSIS).report.read_text()
    assert ecgjax.export(run).path == Path("own/export/model.stablehlo")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda v: v["params"], "with the key params"),
        (lambda v: jax.tree.map(lambda x: x[None], v), r"params/conv1/\w+ is \(1, "),
        (lambda v: {"params": {"head": v["params"]["head"]}}, "is missing"),
        (lambda v: jax.tree.map(lambda x: x * np.nan, v), "not finite"),
    ],
)
def test_weights_that_do_not_fit_are_refused(trained, change, cause):
    with pytest.raises(EcgjaxError, match=cause):
        ecgjax.save_run("own", trained.config, change(trained.variables))
    assert not Path("own").exists()


def test_a_dictionary_and_numpys_numbers_give_the_config_that_toml_does():
    numbers = {"train.epochs": np.int64(3), "train.learning_rate": np.float32(0.1), "model.filters": np.array([4, 4])}
    plain = TINY | {"train.epochs": 3, "train.learning_rate": 0.1}
    config = load_config("demo", TINY | numbers | {"data.standardize": np.True_})
    assert config == load_config("demo", plain) == load_config(config.model_dump(exclude_none=True))
    table = {
        "train.epochs": 2,
        "train": {"batch_size": 4},
        "data.name": "simulated",
        "data.window": 64,
        "model.name": "mlp",
    }
    assert load_config(table).train.model_dump(exclude_defaults=True) == {"epochs": 2, "batch_size": 4}
    assert table["train"] == {"batch_size": 4}


def test_arrays_and_a_data_frame_give_the_same_examples_and_their_patients():
    table = example_table()
    x, found = table.filter(regex=r"^s\d").to_numpy(), []
    for data in (
        table,
        (x, table["label"], table["patient"]),
        {"x": x, "y": table["label"], "patients": table["patient"]},
    ):
        loaded = ecgjax.load_data(SMALL | {"data": {"split": "patient", "standardize": False}}, data=data)
        found.append([np.concatenate(each) for each in zip(*loaded.batches("train", patients=True), strict=True)])
        np.testing.assert_equal(found[-1], found[0])
    rows = [np.abs(x - example[:, 0]).sum(1).argmin() for example in found[0][0]]
    assert found[0][2].tolist() == table["patient"][rows].tolist()
    assert not set(found[0][2]) & set(next(loaded.batches("test", patients=True))[2])


def test_a_run_on_a_data_frame_is_evaluated_later_and_keeps_no_signals():
    table = example_table()
    run = ecgjax.train(SMALL, data=table)
    assert run.path == Path("runs/mlp") and not Path(run.config.data.path).is_relative_to(Path.cwd())
    assert ecgjax.evaluate(run)["test"] == ecgjax.evaluate(run, data=table)["test"]


def test_a_data_frame_of_files_is_a_table_of_labels():
    table = pd.read_csv(write_recordings("files", 12) / "labels.csv")
    table = table.assign(file="files/" + table["file"], label=[["a"], ["a", "b"], []] * 4)
    data = ecgjax.load_data("demo", data=table, overrides=ON_RECORDINGS)
    assert data.classes == ("a", "b")
    assert {tuple(row) for _, labels in data.batches("train") for row in labels} == {(1, 0), (1, 1), (0, 0)}


@pytest.mark.parametrize(("data", "cause"), [(3, "not int"), (([[1, 2], [1]], [0, 1]), "differ in length")])
def test_other_data_is_refused(data, cause):
    with pytest.raises(EcgjaxError, match=cause):
        ecgjax.train(SMALL, data=data)


@pytest.mark.slow
def test_a_sweep_takes_numpys_values():
    result = ecgjax.sweep(SMALL, {"train.learning_rate": np.logspace(-3, -2, 2)}, data=example_table())
    assert sorted(result.summary["train.learning_rate"]) == ["0.001", "0.01"]


def test_a_run_that_has_computed_is_pickled(trained):
    x = np.random.default_rng(0).normal(size=(3, 64, 1))
    before = trained.probabilities(x)
    copy = pickle.loads(pickle.dumps(trained))
    np.testing.assert_array_equal(copy.probabilities(x), before)
    assert (copy.config, copy.history) == (trained.config, trained.history)


def test_results_show_themselves_briefly_and_users_text_stays_text(trained):
    odd = ecgjax.Recording(twelve_leads().signal[:, 1:2], 500, ("<b>$x^$",))
    for shown in (trained, ecgjax.load_run("twelve-lead"), odd, ecgjax.predict(odd)):
        assert len(repr(shown)) < 600 and len(shown._repr_html_()) < 1500 and "<b>" not in shown._repr_html_()
    odd.plot().savefig("odd.png")
    assert "not a medical device" in ecgjax.predict(odd)._repr_html_()


def test_a_plot_has_the_samples_and_the_labels_of_its_seconds():
    result = ecgjax.predict(ecg := simulate(50, 30)[0])
    axes = result.plot(start=10, seconds=5).axes[0]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), ecg.signal[3600:5400, 0])
    shown = result.table[result.table["time_s"].between(10, 15)]
    assert [(text.get_position()[0], text.get_text()) for text in axes.texts] == list(
        zip(shown["time_s"], shown["label"], strict=True)
    )
    with pytest.raises(EcgjaxError, match="start must lie in the recording of 30 s"):
        result.plot(start=31)


@pytest.mark.slow
def test_the_example_notebook_runs_with_short_outputs_pictures_and_progress():
    notebook = nbformat.read(ROOT / "docs/example.ipynb", 4)
    nbclient.execute(notebook, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert max(len(output.get("text") or output["data"]["text/plain"]) for output in outputs) < 2000
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert "<progress" in json.dumps(outputs)
