import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import wfdb
from scipy import signal

import ecgjax
from ecgjax import EcgjaxError, Recording
from ecgjax.config.reading import load_config
from ecgjax.datasets.beat_classes import aami_class
from ecgjax.datasets.simulated import simulate
from ecgjax.evaluation.matching import match
from ecgjax.reading import scanning
from ecgjax.reading.beats.loading import detector_of
from ecgjax.signals import chunks
from ecgjax.workflows.prediction_files import ResultFiles, result_stems
from ecgjax.workflows.predictor import Predictor
from tests.io.forms import PLAIN, TABLES
from tests.kit import contents, write_annotated, write_record

RECORDING, MARKS = simulate(1, 90)
X = RECORDING.signal[:, 0]


@pytest.fixture(scope="module")
def predict():
    predictor = Predictor(None)

    def labelled(x, fs=360, leads=("MLII",), out=None):
        return predictor(Recording(np.float32(x).reshape(len(x), -1), fs, leads), None, None, out, "a")

    return labelled


@pytest.mark.parametrize("name", ["raw-signal", "twelve-lead", "unseen-patients", "waves"])
def test_a_shipped_model_is_small_and_is_its_config(name):
    run = ecgjax.load_run(name)
    assert sum(map(len, contents(run.path).values())) < 4e6
    assert run.config == load_config(name)
    copy = ecgjax.load_run(shutil.copytree(run.path, "copy"))  # whose weights are checked against its model
    assert (copy.weights_digest, detector_of(copy).digest) == (run.weights_digest, detector_of(run).digest)


@pytest.mark.parametrize("key", ["fine_filters", "filters"])
def test_a_stage_whose_config_was_edited_is_refused(key):
    config = shutil.copytree(ecgjax.load_run("raw-signal").path, Path("copy")) / "config.toml"
    config.write_text(re.sub(rf"(?m)^{key} = \d+$", f"{key} = 7", config.read_text()))
    with pytest.raises(ecgjax.EcgjaxError, match="do not fit the model"):
        detector_of(ecgjax.load_run("copy"))


@pytest.mark.slow
def test_a_report_needs_neither_matplotlib_nor_scikit_learn():
    """Their imports would add a tenth to the time."""
    np.save("a.npy", X)
    program = "import ecgjax, sys; ecgjax.predict('a.npy', fs=360, out='out'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert Path("out/a.html").is_file()
    assert {"jax", "matplotlib", "sklearn"} & set(modules) == {"jax"}


def test_simulated_beats_get_their_labels_and_the_files_agree(predict):
    result = predict(X, out="out")
    table, summary = pd.read_csv("out/a.beats.csv"), json.loads(Path("out/a.summary.json").read_text())
    assert list(table) == ["sample", "time_s", "label", "p_N", "p_S", "p_V", "p_F", "p_Q", "source"]
    assert (table["label"] == list(map(aami_class, MARKS.symbols))).mean() > 0.95
    marks = wfdb.rdann("out/a", "ecgjax")
    assert (marks.fs, list(marks.sample), marks.symbol) == (360, list(table["sample"]), list(table["label"]))
    assert (summary["fs"], summary["lead"], summary["duration_s"], summary["beats"]) == (
        360,
        "MLII",
        90,
        len(table),
    )
    assert summary["counts"]["V"] / len(table) == summary["share"]["V"] > 0
    assert summary["heart_rate"]["mean"] == pytest.approx(60 * 360 / np.diff(MARKS.samples).mean(), rel=0.001)
    assert summary["longest_pause"]["duration_s"] == pytest.approx(np.diff(MARKS.samples).max() / 360, abs=0.03)
    assert result.summary == summary


@pytest.mark.parametrize(("fs", "gain", "offset"), [(360, -1, 0), (100, 1e-3, 0), (250, 200, 1024), (2000, -1000, 0)])
def test_a_real_recording_keeps_its_labels_at_any_rate_unit_and_polarity(predict, real, fs, gain, offset):
    x = ecgjax.read_recording(real("mitdb") / "119").signal[: 300 * 360, 0]
    usual, changed = (
        predict(x).table,
        predict(signal.resample_poly(x, fs, 360, padtype="edge") * gain + offset, fs).table,
    )
    assert (match(usual["time_s"].to_numpy(), changed["time_s"].to_numpy(), 0.1) == np.arange(len(changed))).all()
    assert (usual["label"] == changed["label"]).mean() >= (1 if fs == 360 else 0.99)
    assert (usual["label"] == "V").sum() > 50


def test_no_interval_crosses_a_gap_and_no_beat_beside_it_is_labelled_with_confidence(predict):
    x, start = X.copy(), MARKS.samples[30] + 70
    x[start : start + 3600] = np.nan
    result = predict(x, out="out")
    assert result.summary["unreadable"] == [{"start_s": start / 360, "end_s": start / 360 + 10, "reason": "gap"}]
    assert result.summary["longest_pause"]["duration_s"] < 2
    assert result.table.iloc[30, 2:].tolist() == ["Q", *[pytest.approx(0.2)] * 5, "model"]


def test_a_segment_with_a_gap_of_any_length_gets_no_label():
    data = {"name": "simulated", "simulated_patients": 8, "simulated_seconds": 60}
    segments = {"cut": "segment", "labels": "segment-3", "window": 3600}
    model = {"name": "m5", "filters": [4], "kernels": [3], "strides": [4], "pools": [4]}
    run = ecgjax.train("demo", out="run", overrides={"data": data | segments, "model": model, "train.epochs": 1})
    x = RECORDING.signal.copy()
    assert ecgjax.predict(Recording(x, 360, ("MLII",)), run=run).summary["warnings"] == []
    x[14 * 360 : 15 * 360] = x[33 * 360 : 36 * 360] = np.nan
    result = ecgjax.predict(Recording(x, 360, ("MLII",)), run=run)
    assert list(np.flatnonzero(result.table["label"] == "unreadable")) == [1, 3]
    assert "Segments are unreadable, with equal probabilities: 2 of 9." in result.summary["warnings"][-1]


def test_a_classifier_that_works_through_a_recording_in_chunks_gives_the_same_result(monkeypatch):
    x = RECORDING.signal.copy()
    x[25 * 360 : 35 * 360] = np.nan
    whole = ecgjax.predict(Recording(x, 360, ("MLII",)), run="unseen-patients")
    monkeypatch.setattr(chunks, "_SECONDS", 15)
    monkeypatch.setattr(chunks, "_MARGIN_SECONDS", 30)
    chunked = ecgjax.predict(Recording(x, 360, ("MLII",)), run="unseen-patients", out="out")
    assert chunked.table[["sample", "label"]].equals(whole.table[["sample", "label"]])
    assert set(whole.table["label"]) == {"N", "S", "V", "Q"}


def test_no_label_depends_on_how_much_is_read_at_once_nor_on_what_comes_minutes_later(predict, monkeypatch):
    x = simulate(1, 900)[0].signal
    whole = predict(x).table
    monkeypatch.setattr(scanning, "_WINDOWS_AT_ONCE", 3)
    pd.testing.assert_frame_equal(predict(x).table, whole, atol=1e-5)
    pd.testing.assert_frame_equal(predict(x[: 700 * 360]).table[:400], whole[:400], atol=1e-5)


def test_a_run_of_ventricular_beats_is_counted(predict):
    beats = MARKS.samples[MARKS.symbols == "V"]
    one = X[beats[0] - 50 : beats[0] + 130]
    start = MARKS.samples[40] + 140
    x = np.concatenate([X[:start], np.tile(one - np.linspace(one[0], one[-1], len(one)) + X[start], 5), X[start:]])
    summary = predict(x, out="out").summary
    assert ([run["beats"] for run in summary["v_runs"]], [e["kind"] for e in summary["episodes"]]) == ([5], ["VT"])
    marks = wfdb.rdann("out/a", "ecgjax")
    assert [note for note in marks.aux_note if note] == ["(VT", "(N"]
    assert "+VVVVV+" in "".join(marks.symbol)
    assert "A run of 5 V beats" in Path("out/a.html").read_text()


@pytest.mark.parametrize("beats", [0, 1, 2, 3])
def test_a_few_beats_or_none_give_a_result_with_a_warning(predict, beats):
    result = predict(X[: MARKS.samples[beats - 1] + 150] if beats else np.zeros(3600), out="out")
    assert result.summary["beats"] == sum(mark != "~" for mark in wfdb.rdann("out/a", "ecgjax").symbol) == beats
    assert any("beats were found" in warning for warning in result.summary["warnings"])


def test_a_moment_of_signal_is_refused(predict):
    with pytest.raises(EcgjaxError, match="too short"):
        predict(X[:20])


@pytest.mark.parametrize(
    ("leads", "flat", "expected"),
    [
        (("V5", "ii"), None, "ii"),
        (("RESP", "V2"), None, "V2"),
        (("MLII", "V1"), 0, "V1"),
        (("a", "b"), 0, "b"),
    ],
)
def test_the_lead_is_chosen_by_name_unless_it_is_unreadable(predict, leads, flat, expected):
    assert predict(np.c_[X * (flat != 0), X], leads=leads).summary["lead"] == expected


def test_one_bad_file_is_reported_and_the_others_finish_without_overwriting_each_other(cli):
    Path("day2").mkdir()
    files = {"a b.csv": PLAIN, "page.csv": "<html></html>", "day2/a b.csv": TABLES["apple-commas"]}
    for name, content in files.items():
        Path(name).write_text(content, "utf-8")
    write_record(".", "rec", X, 360, ["II"])
    outcome = cli("predict", *files, "rec.hea", "rec.dat", "absent.edf")
    assert (outcome.status, outcome.err.count("error:"), outcome.out.count("Report:")) == (2, 2, 3)
    written = contents("predictions")
    assert len(written) == 3 * 4 + 3  # with summary.csv, index.html, and the hours of the one that lasts a minute
    assert not any(b"Ada " in content or b"Feb 1961" in content for content in written.values())


def test_many_files_get_one_table_and_no_page_on_request(cli):
    write_record(".", "1", X, 360, ["II"])
    Path("=x.csv").write_text(PLAIN)
    outcome = cli("predict", "1.hea", "absent.edf", "=x.csv", "--no-report")
    assert (outcome.status, list(Path("predictions").glob("*.html"))) == (2, [])
    table, summary = pd.read_csv("predictions/summary.csv"), json.loads(Path("predictions/1.summary.json").read_text())
    assert (list(table["file"]), list(table["error"].notna())) == (["1.hea", "absent.edf", "'=x.csv"], [0, 1, 0])
    assert table.loc[0, ["beats", "count_V", "AF_episodes"]].tolist() == [summary["beats"], summary["counts"]["V"], 0]
    cli("predict", "1.hea", "=x.csv", "--no-report")
    assert len(pd.read_csv("predictions/earlier/summary-1/summary.csv")) == 3


def test_an_own_run_predicts_with_its_own_preprocessing(trained):
    expected = pd.read_csv(trained.path / "predictions.csv")
    expected = expected[expected["record"] == expected["record"][0]]
    table = ecgjax.predict(simulate(int(expected["record"][0][3:]) - 1, 40)[0], run=trained).table
    partners = match(expected["sample"].to_numpy(), table["sample"].to_numpy(), 18)
    assert (table["label"].to_numpy()[partners] == expected["predicted"]).mean() > 0.9


def test_the_whole_pipeline_is_scored_beat_by_beat_on_any_annotated_folder(cli):
    write_annotated("own", [1, 3], seconds=400, fs=250, lead="ECG")
    outcome = cli("evaluate", "unseen-patients", "--raw", "--data", "own", "--out", "scores")
    result = json.loads(Path("scores/ec57.json").read_text())
    assert (outcome.status, result["protocol"], list(result["records"])) == (0, "external", ["r1", "r3"])
    late = sum((simulate(patient, 400, 250)[1].samples >= 300 * 250).sum() for patient in (1, 3))
    assert result["total"]["beats"] == {"support": late, "sensitivity": 1, "precision": 1}
    assert list(pd.read_csv("scores/ec57.csv")["record"]) == ["r1", "r3", "total"]


def test_episodes_are_scored_against_the_marks(cli):
    x, beats = X.copy(), np.delete(MARKS.samples, range(21, 25))
    pause = slice(beats[20] + 200, beats[21] - 100)
    x[pause] = np.random.default_rng(0).normal(x[pause.start], 0.02, pause.stop - pause.start)
    write_record("own", "r", x, 360, ["II"])
    samples, notes = np.append(1, beats), ["(AFIB"] + [""] * len(beats)
    wfdb.wrann("r", "atr", samples, ["+"] + ["N"] * len(beats), aux_note=notes, write_dir="own")
    outcome = cli("evaluate", "raw-signal", "--raw", "--data", "own", "--out", "scores")
    total = json.loads(Path("scores/ec57.json").read_text())["episodes"]["total"]
    assert total["pause"]["episodes"] == {"support": 1, "called": 1, "sensitivity": 1, "precision": 1}
    assert (total["AF"]["seconds"]["support"], total["AF"]["seconds"]["sensitivity"]) == (pytest.approx(90, abs=0.1), 0)
    assert "pause" in outcome.out


def test_many_namesakes_each_get_a_name_with_work_in_proportion_to_their_number():
    class Counted(str):
        calls = 0

        def casefold(self):
            Counted.calls += 1
            return super().casefold()

    with mock.patch("ecgjax.workflows.prediction_files.stem_of", lambda path: Counted(path.stem)):
        stems = result_stems([Path(f"{n}.csv") for n in range(500)] + [Path(f"{n}/a.csv") for n in range(500)], None)
    assert (len(set(stems.values())), stems[Path("7.csv")], stems[Path("2/a.csv")]) == (1000, "7", "a-csv-3")
    assert Counted.calls < 10 * 1000


def test_a_loop_of_links_is_one_files_error_and_ctrl_c_keeps_the_summary_so_far(cli, monkeypatch):
    Path("loop.csv").symlink_to("loop.csv")
    for name in "ab":
        np.save(name, simulate(0, 12)[0].signal)
    write = ResultFiles.write

    def interrupted_at_b(self, *results):
        if self.stem == "b":
            raise KeyboardInterrupt
        write(self, *results)

    monkeypatch.setattr(ResultFiles, "write", interrupted_at_b)
    outcome = cli("predict", "loop.csv", "a.npy", "b.npy", "--fs", 360, "--no-report")
    table = pd.read_csv("predictions/summary.csv")
    assert (outcome.status, list(table["file"]), list(table["error"].isna())) == (130, ["loop.csv", "a.npy"], [0, 1])


@pytest.mark.parametrize("function", [ecgjax.predict, ecgjax.delineate, ecgjax.read_recording])
def test_a_list_of_leads_is_the_callers_mistake_and_not_the_files(function):
    np.save("a.npy", simulate(0, 12)[0].signal)
    with pytest.raises(ecgjax.EcgjaxError, match="lead must be the name of one lead"):
        function("a.npy", fs=360, lead=["I", "II"])


def test_a_model_of_recordings_labels_a_clean_signal_in_which_hardly_a_beat_is_found(on_recordings):
    """Smooth bumps without a complex are P waves to the detector."""
    t = np.arange(600) / 100
    x = np.exp(-0.5 * ((t % 1.2 - 0.6) / 0.03) ** 2) + np.random.default_rng(0).normal(0, 0.02, len(t))
    summary = ecgjax.predict(Recording(np.float32(x)[:, None], 100, ("II",)), run=on_recordings).summary
    assert (summary["unreadable_s"] > 3, summary["label"]) == (True, "slow")
    assert any("although a part of them is unreadable" in warning for warning in summary["warnings"])
