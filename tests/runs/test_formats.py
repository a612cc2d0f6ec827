"""Run folders that earlier releases wrote must open whole."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import ecgjax
from ecgjax import EcgjaxError

HERE = Path(__file__).parent
FORMAT_1 = HERE / "format-1"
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


@pytest.mark.parametrize("run", [run for run in SELF_CONTAINED if "table" in run.name], ids=str)
def test_a_run_on_a_table_resumes_with_the_columns_that_it_began_with(run):
    copy = without_its_last_epoch(copy_of(run))
    ecgjax.train(copy / "config.toml", resume=True)
    assert_same_table(copy / "history.csv", HERE / run / "history.csv", 1e-3)


def test_a_run_that_took_other_columns_for_samples_says_so(caplog):
    ecgjax.evaluate(FORMAT_1 / "architectures/cnn-loose-table", out="now")
    assert "took the columns age" in caplog.text


def test_a_run_with_no_stored_split_keeps_its_test_rows_after_an_edit_to_the_patients():
    run = copy_of("format-1/architectures/cnn-loose-table")
    table = pd.read_csv("copy/loose-table.csv")
    table.assign(group=table["group"].sort_values().to_numpy()).to_csv("copy/loose-table.csv", index=False)
    assert ecgjax.evaluate(run, out="now")["overlap"]["patients"]
    assert_same_table("now/predictions.csv", run / "predictions.csv", 1e-4)


def test_a_newer_format_asks_for_an_upgrade(run_copy):
    (run_copy / "run.json").write_text(json.dumps({"format_version": 3}))
    with pytest.raises(EcgjaxError, match=r"format version 3.*Upgrade ecgjax"):
        ecgjax.load_run(run_copy)
