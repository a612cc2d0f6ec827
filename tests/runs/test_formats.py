"""Run folders that earlier releases wrote must open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from tests.kit import contents

HERE = Path(__file__).parent
FORMAT_1, STUDIES = HERE / "format-1", HERE / "format-2/studies"
TWO_STAGES = STUDIES / "two-stages"
SELF_CONTAINED = sorted(path.parent.relative_to(HERE) for path in HERE.glob("format-*/architectures/*/run.json"))


def assert_same_table(now, then, tolerance):
    """Further columns may follow those of then."""
    now, then = pd.read_csv(now), pd.read_csv(then)
    pd.testing.assert_frame_equal(now.iloc[:, : then.shape[1]], then, atol=tolerance)


def copy_of(run):
    return shutil.copytree(HERE / Path(run).parent, Path("copy")) / Path(run).name


def without_its_last_epoch(run):
    shutil.rmtree(max(Path(run, "checkpoints").iterdir(), key=lambda path: int(path.name)))
    return run


def test_a_run_on_records_gives_its_recorded_predictions():
    ecgjax.evaluate(FORMAT_1 / "run", data=FORMAT_1 / "records", out="now")
    assert_same_table("now/predictions.csv", FORMAT_1 / "run/predictions.csv", 1e-4)


def test_a_run_on_records_resumes(cli):
    without_its_last_epoch(shutil.copytree(FORMAT_1 / "run", "old"))
    assert "Going on" in cli("train", "old/config.toml", "--resume", "--data", FORMAT_1 / "records").err
    assert_same_table("old/history.csv", FORMAT_1 / "run/history.csv", 1e-3)


@pytest.mark.parametrize("run", SELF_CONTAINED, ids=str)
def test_each_architecture_and_cut_gives_its_recorded_predictions(run):
    ecgjax.evaluate(HERE / run, out="now")
    assert_same_table("now/predictions.csv", HERE / run / "predictions.csv", 1e-4)


def test_a_run_on_a_table_resumes():
    copy = without_its_last_epoch(copy_of(run := "format-2/architectures/cnn-table"))
    ecgjax.train(copy / "config.toml", resume=True)
    assert_same_table(copy / "history.csv", HERE / run / "history.csv", 1e-3)


@pytest.mark.parametrize(
    "run", ["format-1/architectures/cnn-loose-table", "format-2/studies/commas", "format-2/studies/faults"]
)
def test_an_unfinished_run_whose_data_is_now_read_otherwise_is_not_resumed(run):
    copy = without_its_last_epoch(copy_of(run))
    before = contents(copy)
    with pytest.raises(EcgjaxError, match=r"Train its config\.toml again"):
        ecgjax.train(copy / "config.toml", resume=True)
    assert contents(copy) == before


def test_a_run_that_took_other_columns_for_samples_says_so_and_its_config_trains_on_the_samples_alone(caplog):
    ecgjax.evaluate(FORMAT_1 / "architectures/cnn-loose-table", out="now")
    assert "took the columns age, patient for samples" in caplog.text
    run = ecgjax.train(FORMAT_1 / "architectures/cnn-loose-table/config.toml")
    assert run.manifest.window == 16


@pytest.mark.parametrize("name", ["commas", "faults", "workbook"])
def test_a_run_whose_data_is_now_read_otherwise_is_scored_on_its_stored_split(name):
    before, keys = contents(STUDIES / name), ("accuracy", "macro_auc", "confusion")
    now = ecgjax.evaluate(STUDIES / name, out="now")["test"]
    then = json.loads((STUDIES / name / "metrics.json").read_text())["test"]
    assert [now[key] for key in keys] == [then[key] for key in keys]
    now, then = (pd.read_csv(Path(one, "predictions.csv")).iloc[:, :6] for one in ("now", STUDIES / name))
    pd.testing.assert_frame_equal(now, then, atol=1e-4)
    assert contents(STUDIES / name) == before


def test_other_signals_under_the_same_names_are_not_taken_for_such_a_runs_own():
    run = copy_of("format-2/studies/commas")
    for path in Path("copy/files").glob("[0-9]*.csv"):
        pd.read_csv(path)[::-1].assign(time_s=np.arange(100) / 50).to_csv(path, index=False)
    with pytest.raises(EcgjaxError, match="trained on other data"):
        ecgjax.evaluate(run)


def test_a_second_stage_without_the_features_of_onsets_predicts_as_it_did():
    ecgjax.predict(STUDIES / "annotated/r0.hea", run=TWO_STAGES, out="now", report=False)
    # The stored table has the probability of S under N within AF.
    now, then = (
        table.assign(p_N=table["p_N"] + table.pop("p_S"))
        for table in map(pd.read_csv, ("now/r0.beats.csv", STUDIES / "two-stages-r0.beats.csv"))
    )
    pd.testing.assert_frame_equal(now[list(then)], then, atol=1e-4, check_dtype=False)


def test_what_lies_past_the_annotations_is_no_longer_scored_in_its_stored_split():
    ecgjax.evaluate(TWO_STAGES, out="now")
    now, then = (pd.read_csv(Path(one, "predictions.csv")).query("record == 'r0'") for one in ("now", TWO_STAGES))
    pd.testing.assert_frame_equal(now[:5], then[:5])
    assert (then["sample"].max(), now["sample"].max()) == (40 * 128, 20 * 128)


@pytest.mark.parametrize("value", [True, False])
def test_a_config_with_the_key_onsets_still_opens(value):
    assert load_config("raw-signal", {"second_stage.onsets": value}) == load_config("raw-signal")


def test_a_run_with_no_stored_split_keeps_its_test_rows_after_an_edit_to_the_patients():
    run = copy_of("format-1/architectures/cnn-loose-table")
    table = pd.read_csv("copy/loose-table.csv")
    table.assign(group=table["group"].sort_values().to_numpy()).to_csv("copy/loose-table.csv", index=False)
    assert ecgjax.evaluate(run, out="now")["overlap"]["patients"]
    assert_same_table("now/predictions.csv", run / "predictions.csv", 1e-4)


def test_a_newer_format_asks_for_an_upgrade(run_copy):
    (run_copy / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(EcgjaxError, match=r"format version 99.*Upgrade ecgjax"):
        ecgjax.load_run(run_copy)
