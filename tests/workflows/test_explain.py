"""`ecgjax explain`, and the reasons on the page of `predict`."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgjax
from benchmarks.planted import planted
from ecgjax.analysis.reasons.reference import REFERENCE_FILE
from ecgjax.datasets.simulated import simulate
from tests.kit import ON_A_TABLE, TWELVE_LEADS, only, pydicom_ecg, twelve_leads, write_record

ON_PLANTED = ON_A_TABLE | {"model.filters": [8, 8], "model.kernels": [8, 8], "train.epochs": 8, "train.select": "last"}


@pytest.fixture(scope="module")
def left_axis():
    """The model calls a left anterior fascicular block."""
    return twelve_leads(axis=-65)


def saved(recording, name="ecg"):
    return write_record(".", name, recording.signal, recording.fs, recording.leads)


def test_a_statement_gets_the_probability_of_predict_and_its_reason_first(left_axis):
    result = ecgjax.explain(left_axis, label="lafb")
    statements = {one["code"]: one for one in ecgjax.predict(left_axis).summary["statements"]}
    first = result.table.iloc[0]
    assert list(first.index[:4]) == ["wave", "leads", "effect", "sham"]
    assert (first["wave"], first["leads"], first["decides"], result.report) == ("QRS", "inferior leads", True, None)
    assert first["probability"] == pytest.approx(statements["LAFB"]["probability"], abs=1e-5)
    assert result.sentences == [
        f"Left anterior fascicular block, {first['probability']:.2f}. With a normal QRS complex in II, III and aVF it "
        f"would be {first['edited']:.2f}; a control edit leaves {first['probability'] - first['sham']:.2f}."
    ]


def test_a_slow_rate_is_explained_by_the_timing():
    first = ecgjax.explain(twelve_leads(rate=42), label="SBRAD").table.iloc[0]
    assert (first["wave"], first["edit"], first["decides"]) == ("timing", "rate", True)


def test_a_rare_statement_is_called_rare_as_in_predict(left_axis):
    rare = next(one["code"] for one in ecgjax.predict(left_axis).summary["statements"] if one["rare"])
    assert ecgjax.explain(left_axis, label=rare).warnings == [f"Too rare in the model's data to trust: {rare}."]
    assert not ecgjax.explain(left_axis, label="LAFB").warnings


def test_where_no_part_decides_it_says_so():
    result = ecgjax.explain(pydicom_ecg(), label="CLBBB")
    assert ("No one part decides." in result.sentences[0], result.table["decides"].any()) == (True, False)


@pytest.mark.parametrize("width", [1280, 390])
def test_the_command_writes_a_page_with_the_part_marked_and_the_edit_laid_over_it(cli, visit, left_axis, width):
    path = saved(left_axis)
    for _ in range(2):
        outcome = cli("explain", path)
    assert (outcome.status, outcome.err, "Left anterior fascicular block" in outcome.out) == (0, "", True)
    assert len(pd.read_csv("explanations/ecg.explanation.csv")["label"].unique()) == outcome.out.count("\n") - 1
    page = visit("explanations/ecg.explanation.html")
    page.set_viewport_size({"width": width, "height": 800})
    assert all(page.locator(part).first.is_visible() for part in (".marked", ".edited", "text=For research only"))
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_explanation_of_another_recording_of_that_name_is_kept(left_axis):
    for recording in (left_axis, twelve_leads()):
        ecgjax.explain(recording, label="LAFB", out="out")
    assert Path("out/earlier/recording-LAFB-1/recording-LAFB.explanation.html").is_file()


def test_the_page_of_predict_has_a_sentence_for_each_statement_that_it_calls(left_axis, visit):
    result = ecgjax.predict(left_axis, out="out")
    called = [one["name"] for one in result.summary["statements"] if one["called"]]
    section = visit(result.report).locator("#reasons")
    assert [text.rpartition(",")[0] for text in section.locator("p b").all_inner_texts()] == called
    assert "With a normal QRS complex in II, III and aVF" in section.inner_text()
    assert section.locator(".edited").first.is_visible()


def test_a_large_cohort_gets_reasons_only_when_asked_and_then_its_pages_are_made_again(cli, left_axis, monkeypatch):
    monkeypatch.setattr("ecgjax.workflows.cohort._MOST_WITH_REASONS", 1)
    files, page = [saved(left_axis, name) for name in "ab"], Path("predictions/a.html")
    cli("predict", *files)
    assert ('id="reasons"' in page.read_text(), "--reasons" in page.read_text()) == (False, True)
    assert "had their results already" not in cli("predict", *files, "--reasons").err
    assert 'id="reasons"' in page.read_text()
    assert "2 of 2 files had their results already" in cli("predict", *files).err


def test_a_beat_of_the_detector_is_explained_without_a_run():
    recording, marks = simulate(0, 60)
    at = marks.samples[marks.symbols == "V"][2] / recording.fs
    result = ecgjax.explain(recording, at=at)
    assert result.sentences[0].startswith("Class V (ventricular beats)")
    assert float(result.sentences[0].split("beat at ")[1].split()[0]) == pytest.approx(at, abs=0.05)
    assert (result.table.iloc[0]["wave"], result.table.iloc[0]["decides"]) == ("QRS", True)


@pytest.mark.slow
def test_a_model_of_beats_in_context_has_the_probability_of_predict():
    recording, _ = simulate(0, 50)
    beats = ecgjax.predict(recording, run="unseen-patients").table
    beat = beats.loc[beats["p_V"].idxmax()]
    first = ecgjax.explain(recording, run="unseen-patients", label="V", at=beat["time_s"]).table.iloc[0]
    assert (first["probability"], first["wave"]) == (pytest.approx(beat["p_V"], abs=0.02), "QRS")


def test_a_run_keeps_its_averaged_beats_and_one_without_them_is_explained_by_the_shipped_beat(run_copy):
    recording, _ = simulate(20, 30)
    assert json.loads((run_copy / REFERENCE_FILE).read_text())["reference"]["patients"] >= 5
    own = ecgjax.explain(recording, run=run_copy, label="N", at=10)
    beats = ecgjax.predict(recording, run=run_copy).table
    beat = beats.loc[(beats["time_s"] - 10).abs().idxmin()]
    assert (float(own.sentences[0].split(", ")[1]), own.warnings) == (pytest.approx(beat["p_N"], abs=0.006), [])
    assert f"for the beat at {beat['time_s']:.2f} s" in own.sentences[0]
    (run_copy / REFERENCE_FILE).unlink()
    older = ecgjax.explain(recording, run=run_copy, label="V")
    assert (len(older.table) > 3, "keeps no averaged beats" in older.warnings[0]) == (True, True)
    assert "No part can be tested" in ecgjax.explain(recording, run=run_copy, label="N").sentences[0]


@pytest.mark.slow
@pytest.mark.parametrize("learning_rate", [0.02, 1e-9])
def test_a_planted_reason_is_found_in_a_users_run_and_an_untrained_one_gets_none(learning_rate):
    examples = planted({"T"}, 400, 0, seconds=4, patients=40, others_vary=True)
    np.savez("table.npz", **examples._asdict(), fs=125, classes=["normal", "ill"])
    settings = ON_PLANTED | {"train.learning_rate": learning_rate, "data.cut": "segment", "data.window": 500}
    run = ecgjax.train("demo", data="table.npz", out="run", overrides=settings)
    Path("table.npz").unlink()
    new = planted({"T"}, 12, 1, seconds=4, others_vary=True).x[1::2]
    tables = [ecgjax.explain(ecgjax.Recording(x, 125, ("II",)), run=run, label="ill").table for x in new]
    reasons = [table["wave"][0] for table in tables if table["decides"].any()]
    assert (set(reasons), len(reasons) >= 5) == (({"T"}, True) if learning_rate > 1e-3 else (set(), False))


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (None, {"label": "IMMI"}, "label.*no class IMMI.*IMI"),
        (None, {"at": 11}, "from 0 to 10, not 11"),
        (None, {"at": float("nan")}, "from 0 to 10, not nan"),
        (None, {"at": "3"}, "number of seconds"),
        (lambda ecg: replace(ecg, signal=ecg.signal[:1500]), {"label": "IMI"}, "IMI is a statement of resting ECGs"),
        (None, {"run": "waves"}, "waves labels positions"),
        (lambda ecg: only(ecg, *TWELVE_LEADS[:6]), {"label": "ASMI"}, "ASMI cannot be judged from the leads I, II"),
        (lambda ecg: replace(ecg, signal=0 * ecg.signal), {}, "No standard lead can be read"),
        (lambda ecg: replace(ecg, signal=0 * ecg.signal), {"at": 3}, "no beat of the recording can be read"),
    ],
)
def test_what_cannot_be_explained_gets_an_error_that_says_why(left_axis, change, arguments, message):
    with pytest.raises(ecgjax.EcgjaxError, match=message):
        ecgjax.explain(change(left_axis) if change else left_axis, out="out", **arguments)
    assert not Path("out").exists()
