import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as witness

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.io.cells import require_numbers
from tests.kit import ON_A_TABLE, QUICK_ANALYSIS, STUDY, example_table, pulses, write_study

AGE = STUDY | {"data.task": "regression", "data.label_column": "age"}
ON_ROWS = ON_A_TABLE | {"data.window": 16, "data.standardize": False, "data.split": "beat"}


def metrics_of(run):
    return json.loads((run.path / "metrics.json").read_text())


def test_a_quantity_is_learned_and_scored_in_its_unit(age):
    table, metrics = pd.read_csv(age.path / "predictions.csv"), metrics_of(age)
    pair = table["true"], table["predicted"]
    expected = [witness.mean_absolute_error(*pair), witness.root_mean_squared_error(*pair), witness.r2_score(*pair)]
    assert [metrics["test"][key] for key in ("mae", "rmse", "r2")] == pytest.approx(expected, abs=1e-3)
    assert metrics["test"]["mae"] < metrics["baselines"]["median"]["mae"] / 2
    assert {"scatter", "bland-altman"} < {path.stem for path in (age.path / "figures").iterdir()}
    assert list(pd.read_csv(age.path / "subgroups.csv")["group"]) == ["under 55", "55 or more"]


def test_predict_raw_arrays_and_an_export_give_the_estimate_of_the_test_split(age, cohort, cli):
    row = pd.read_csv(age.path / "predictions.csv").iloc[0]
    file = cohort / f"{row['patient'][1:]}.csv"
    result, x = ecgjax.predict(file, run=age, out="out"), np.float32(pd.read_csv(file).iloc[:, 1:])[None]
    assert cli("export", age.path, "--out", "age.stablehlo").status == 0
    exported = jax.export.deserialize(bytearray(Path("age.stablehlo").read_bytes()))
    estimates = [result.summary["estimates"]["age"], result.table["predicted_age"][0]]
    estimates += [age.probabilities(x).item(), exported.call(x).item()]
    assert estimates == pytest.approx([row["predicted"]] * 4, abs=0.02)
    assert f"Estimated age {estimates[0]:.4g}." in result.finding


def test_an_external_set_is_scored_with_the_runs_own_baselines(age):
    folder = write_study("other", 20, first=500)
    metrics = ecgjax.evaluate(age, data=folder, out="scores", by="sex")
    assert (metrics["protocol"], metrics["test"]["examples"], metrics["test"]["r2"] > 0.5) == ("external", 20, True)
    assert metrics["baselines"]["features"]["mae"] < metrics["baselines"]["median"]["mae"]


@pytest.mark.parametrize("values", [np.arange(20, 68), np.linspace(0, 1, 48)], ids=["whole", "decimal"])
def test_a_label_that_looks_continuous_is_refused_with_the_cure(values):
    example_table().assign(label=values).to_csv("table.csv", index=False)
    with pytest.raises(EcgjaxError, match=r"look continuous.*data\.task.*regression.*classification"):
        ecgjax.train("demo", data="table.csv", overrides=ON_ROWS)


@pytest.mark.parametrize(
    ("values", "task"),
    [(np.arange(16), None), (164889003 + 7 * np.arange(16), None), (np.arange(20, 36), "classification")],
)
def test_class_numbers_and_codes_stay_classes(values, task):
    example_table().assign(label=np.resize(values, 48)).to_csv("table.csv", index=False)
    settings = ON_ROWS | {"data.task": task, "data.split": "patient"}
    assert len(ecgjax.load_data("demo", data="table.csv", overrides=settings).classes) == 16


@pytest.mark.parametrize(("cell", "cause"), [("about 60", "has 'about 60'"), ("1,062", "thousands or decimals")])
def test_a_cell_that_is_not_clearly_a_number_is_named(cell, cause):
    folder = write_study("files", 10, age=[*range(9), cell])
    with pytest.raises(EcgjaxError, match=cause):
        ecgjax.train("demo", data=folder, overrides=AGE)


def test_a_comma_that_can_only_mark_decimals_does():
    np.testing.assert_array_equal(require_numbers(np.array(["1,062", "55,5", "NA"]), "x", "abc"), [1.062, 55.5, np.nan])


def test_several_quantities_of_an_array_with_missing_values_are_each_learned_in_their_unit():
    rng = np.random.default_rng(0)
    level, size = rng.normal(size=300), rng.uniform(0.2, 2, 300)
    labels = np.column_stack([1000 + 100 * level, size / 1000])
    labels[::3, 1] = labels[1::7, 0] = np.nan
    np.savez("table.npz", x=level[:, None] + size[:, None] * np.resize([1, -1], 16), labels=labels, classes=["a", "b"])
    run = ecgjax.train("demo", data="table.npz", overrides=ON_ROWS | {"data.task": "regression", "train.epochs": 15})
    scores, table = metrics_of(run)["test"]["per_quantity"], pd.read_csv(run.path / "predictions.csv")
    assert min(row["r2"] for row in scores.values()) > 0.7
    assert dict(table["quantity"].value_counts()) == {name: row["support"] for name, row in scores.items()}
    assert table["true"].notna().all()


def test_columns_of_different_kinds_are_targets_of_one_run(cohort):
    settings = STUDY | {"data.targets": ["label", "age"], "data.task": {"age": "regression"}, "train.epochs": 20}
    run = ecgjax.train("demo", data=cohort, overrides=settings)
    targets = metrics_of(run)["targets"]
    assert (targets["label"]["test"]["macro_auc"] > 0.7, targets["age"]["test"]["r2"] > 0.5) == (True, True)
    assert pd.read_csv(run.path / "predictions-2.csv")["predicted"].between(10, 100).all()
    row = pd.read_csv(run.path / "predictions-2.csv").iloc[0]
    result = ecgjax.predict(cohort / row["record"], run=run)
    assert result.summary["targets"]["age"]["estimates"]["age"] == pytest.approx(row["predicted"], abs=0.02)
    assert ("Labelled" in result.finding, "Estimated age" in result.finding) == (True, True)


@pytest.mark.slow
def test_a_sweep_ranks_by_the_least_error_and_two_runs_differ_by_a_paired_test(age, cli):
    config, rates = age.path / "config.toml", "train.learning_rate=[1e-6,0.03]"
    assert cli("sweep", config, "--vary", rates, "--set", "train.select=mae", "--out", "sweep").status == 0
    assert list(pd.read_csv("sweep/sweep.summary.csv")["train.learning_rate"]) == [0.03, 1e-6]
    result = ecgjax.compare(*sorted(path.parent for path in Path("sweep").glob("*/metrics.json")))
    assert (result["p"] < 0.01, abs(result["mae"]["difference"]) > 5) == (True, True)
    folds = ecgjax.crossval(config, folds=2)
    assert folds["mae"]["mean"] < folds["baselines"]["median"]["mae"]["mean"]


@pytest.mark.slow
def test_the_analysis_gives_effects_in_the_quantitys_unit():
    heights = np.random.default_rng(0).uniform(0.5, 2, 240)
    x = np.stack([height * pulses(70, 4, 125, seed) for seed, height in enumerate(heights)])
    np.savez("table.npz", x=x, labels=100 * heights, patients=np.arange(240) // 4, fs=125)
    settings = ON_ROWS | {"data.task": "regression", "data.window": 500, "train.epochs": 10, "data.test_fraction": 0.4}
    ecgjax.analyze(ecgjax.train("demo", data="table.npz", out="run", overrides=settings), overrides=QUICK_ANALYSIS)
    effects = pd.read_csv("run/analysis/uses.csv")
    assert set(effects["class"]) == {"low labels", "high labels"}
    assert 30 < effects["effect"].max() < 150
