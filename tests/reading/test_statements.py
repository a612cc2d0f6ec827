import ast
from collections import Counter
from dataclasses import replace
from pathlib import Path

import chex
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import ecgjax
from benchmarks.resting import contradicts_itself, read_each
from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from ecgjax.config.sections import AugmentSettings
from ecgjax.data.batches import _random_gains
from ecgjax.datasets.statements import INFARCTIONS, STATEMENTS
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.statements import called_codes
from ecgjax.signals.resampling import resample
from tests.kit import only, pydicom_ecg, twelve_leads, with_lead, write_record

REAL = replace(ecgjax.read_recording(pydicom_ecg()), leads=TWELVE_LEADS)


@pytest.fixture(scope="module")
def run():
    return ecgjax.load_run("twelve-lead")


def statements(recording, **options):
    return pd.DataFrame(ecgjax.predict(recording, **options).summary["statements"]).set_index("code")


def test_the_statements_are_ptbxls(real, run):
    assert set(run.classes) == set(pd.read_csv(real("ptbxl") / "scp_statements.csv").iloc[:, 0])


def test_a_normal_ecg_is_called_so_at_any_rate_and_offset_and_in_any_order_of_leads(run):
    found = statements(pydicom_ecg())
    assert (list(found.index), found.loc[["NORM", "SR"], "called"].all()) == (list(STATEMENTS), True)
    assert (found["called"] == (found["probability"] >= found["threshold"])).all()
    assert found.loc[["2AVB", "AFIB"], "rare"].tolist() == [True, False]
    np.testing.assert_allclose(found["probability"], run.probabilities(REAL.signal[None], REAL.fs)[0], atol=0.01)
    other = replace(REAL, signal=resample(REAL.signal, REAL.fs, 257) + 3, fs=257)
    np.testing.assert_allclose(
        statements(only(other, *TWELVE_LEADS[::-1]))["probability"], found["probability"], atol=0.02
    )


def test_a_lead_of_nan_a_lead_that_is_not_in_the_file_and_a_faulty_one_are_alike(run):
    kept = ("I", "II", "V1", "V2", "V3", "V5", "V6")
    expected = run.probabilities(np.where(np.isin(TWELVE_LEADS, kept), REAL.signal, np.nan)[None], REAL.fs)[0]
    assert np.abs(expected - run.probabilities(REAL.signal[None], REAL.fs)[0]).max() > 1e-3
    for recording in (only(REAL, *kept), with_lead(REAL, "V4", lambda x: 1000 * x)):
        np.testing.assert_allclose(statements(recording)["probability"], expected, atol=0.01)
        own = ecgjax.predict(recording, run=run).summary
        np.testing.assert_allclose(list(own["probabilities"].values()), expected, atol=0.01)
    with pytest.raises(EcgjaxError, match=r"x\[0\] has none of the leads"):
        run.probabilities(np.full((1, 1000, 12), np.nan))


def test_what_the_leads_cannot_support_is_said_and_never_called(run):
    for options in ({}, {"run": run}):
        result = ecgjax.predict(only(REAL, "I"), **options)
        found = pd.DataFrame(result.summary["statements"]).set_index("code")
        assert found.loc[["NORM", "IMI", "ASMI", "AFIB", "SR"], "supported"].tolist() == [0, 0, 0, 1, 1]
        assert found.loc["NORM", "probability"] > found.loc["NORM", "threshold"]
        assert not found.loc[~found["supported"], "called"].any()
        assert "Statements: Sinus rhythm (" in result.finding
    assert "NORM" not in result.summary["label"]
    assert not statements(replace(REAL, signal=200 * REAL.signal)).loc["LVH", "supported"]


def test_the_run_takes_unnamed_leads_in_order_and_refuses_others(run):
    unnamed = replace(REAL, leads=tuple(f"signal {n}" for n in range(1, 13)))
    np.testing.assert_allclose(statements(unnamed, run=run)["probability"], statements(REAL)["probability"], atol=1e-5)
    with pytest.raises(EcgjaxError, match="has a signal in none of the leads I, II"):
        ecgjax.predict(replace(only(REAL, "I"), leads=("chest",)), run=run)


@pytest.mark.parametrize(("rate", "expected"), [(57, ["SBRAD"]), (63, []), (97, []), (104, ["STACH"])])
def test_bradycardia_and_tachycardia_follow_the_measured_rate(rate, expected):
    found = statements(twelve_leads(rate=rate)).loc[["SBRAD", "STACH"]]
    assert list(found.index[found["called"]]) == expected
    assert ((found["source"] == "model") == (found["called"] == (found["probability"] >= found["threshold"]))).all()


def test_real_results_say_one_thing(real):
    numbers = [336, 498, 512, 581, 722, 1075, *range(1, 60)]
    paths = (next(real("ptbxl").glob(f"records100/*/{number:05}_lr.hea"), None) for number in numbers)
    readings = read_each(map(ecgjax.read_recording, filter(None, paths)))
    assert not any(map(contradicts_itself, readings))
    paced, in_af = (set(called_codes(readings[i].statements)) for i in (1, 3))
    assert (paced & {"PACE", "PVC", *INFARCTIONS}, in_af & {"AFIB", "SR", "SBRAD", "NORM"}) == ({"PACE"}, {"AFIB"})


def test_a_long_recording_is_labelled_window_by_window_from_the_leads_that_it_has(run):
    result = ecgjax.predict(only(twelve_leads(rate=125, seconds=200, fs=100), "II", "V2"), run=run)
    assert ("statements" in result.summary, len(result.table)) == (False, 99)
    assert result.summary["probabilities"]["STACH"] > 10 * result.summary["probabilities"]["SBRAD"]
    assert len(result.finding) < 1000


def test_common_statements_of_validation_records_are_told_from_all_leads_and_rhythms_from_one(real, run):
    table = pd.read_csv(real("ptbxl") / "ptbxl_database.csv").query("strat_fold == 9")
    table = table[[(real("ptbxl") / f"{name}.hea").is_file() for name in table["filename_lr"]]][:240]
    x = np.stack([ecgjax.read_recording(real("ptbxl") / name).signal for name in table["filename_lr"]])
    for shown, codes in ((TWELVE_LEADS, ["NORM", "AFIB", "IMI", "ASMI", "LVH"]), (["I"], ["AFIB", "STACH"])):
        p = run.probabilities(np.where(np.isin(TWELVE_LEADS, shown), x, np.nan))
        for code in codes:
            truth = [code in ast.literal_eval(own) for own in table["scp_codes"]]
            assert roc_auc_score(truth, p[:, run.classes.index(code)]) > 0.88, code


def small_study(count=16):
    """Simulated ECGs whose axis tells the label. Some lack leads, and they come at two rates."""
    rows = []
    for number in range(count):
        label, fs = ("left", "right")[number % 2], (250, 500)[number // 2 % 2]
        ecg = twelve_leads({"left": -40, "right": 100}[label], 60 + number, 6, fs, number)
        ecg = only(ecg, *TWELVE_LEADS[: 12 if number % 3 else 2])
        write_record("study", f"r{number}", ecg.signal, fs, ecg.leads)
        rows.append({"file": f"r{number}.hea", "label": label})
    pd.DataFrame(rows).to_csv("study/labels.csv", index=False)
    Path("study.toml").write_text('[data]\nname = "recordings"\npath = "study"\n[train]\nstart_from = "twelve-lead"\n')
    return {"data.test_fraction": 0.25, "data.validation_fraction": 0.25, "train.batch_size": 4, "train.epochs": 4}


def test_a_config_with_only_its_data_is_fine_tuned_and_reads_any_leads(run):
    tuned = ecgjax.train("study.toml", overrides=small_study() | {"train.freeze": "stem,block*"})
    assert (tuned.config.model, tuned.manifest.spec) == (run.config.model, run.manifest.spec)
    chex.assert_trees_all_equal(tuned.variables["params"]["stem"], run.variables["params"]["stem"])
    assert load_config(tuned.path / "config.toml") == tuned.config
    left, right = (ecgjax.predict(only(twelve_leads(axis), "I", "aVF"), run=tuned).summary for axis in (-40, 100))
    assert left["probabilities"]["left"] > right["probabilities"]["left"]
    assert ("statements" in left, left["measurements"]["qrs_axis"]) == (False, pytest.approx(-40, abs=5))


@pytest.mark.slow
def test_a_study_of_one_lead_gets_that_leads_weights(run):
    settings = small_study() | {"data.leads": ["II"], "train.freeze": "stem,block*,embedding", "train.epochs": 1}
    tuned, x = ecgjax.train("study.toml", overrides=settings), REAL.signal[None]
    expected = run.embeddings(np.where(np.array(TWELVE_LEADS) == "II", x, np.nan), REAL.fs)
    np.testing.assert_allclose(tuned.embeddings(x[..., 1], REAL.fs), expected, atol=1e-3)


def test_a_table_of_whole_recordings_is_brought_to_the_runs_rate_and_leads():
    x = np.stack([only(twelve_leads(seed=seed), "V2", "II", "I").signal for seed in range(20)])
    np.savez("table.npz", x=x, y=np.arange(20) % 2, fs=500, leads=["V2", "II", "I"])
    Path("a.toml").write_text('[data]\nname = "table"\npath = "table.npz"\n[train]\nstart_from = "twelve-lead"\n')
    data = ecgjax.load_data("a.toml")
    windows = next(iter(data.batches("test")))[0]
    assert (data.fs, data.leads, windows.shape[-2:]) == (100, TWELVE_LEADS, (400, 12))
    assert windows.reshape(-1, 12).any(0).tolist() == [*[True] * 6, False, True, *[False] * 4]


def test_a_start_that_is_no_run_is_named_with_the_nearest_that_ships():
    Path("a.toml").write_text('[data]\nname = "ptbxl"\n[train]\nstart_from = "twelve-leads"\n')
    with pytest.raises(EcgjaxError, match=r"twelve-leads is not a run\. Did you mean twelve-lead\?"):
        load_config("a.toml")


def test_training_is_shown_whole_sets_of_leads_and_never_none(run):
    gains = _random_gains(run.manifest.spec, AugmentSettings(lead_subsets=0.5), np.random.default_rng(0), 4000)[:, 0]
    shown = Counter(tuple(np.array(TWELVE_LEADS)[row > 0]) for row in gains)
    assert (shown[()], shown[TWELVE_LEADS] / 4000) == (0, pytest.approx(0.5, abs=0.03))
    assert min(shown[("I",)], shown[TWELVE_LEADS[:6]]) > 400
    assert all(shown[(lead,)] for lead in TWELVE_LEADS)


def test_an_array_in_another_unit_is_refused_but_not_a_flat_one():
    run, x = ecgjax.load_run("twelve-lead"), np.stack([REAL.signal] * 3)
    for factors in ([1000] * 3, [0.001] * 3, [1, 1, 1000]):
        with pytest.raises(ecgjax.EcgjaxError, match="x is in another unit than twelve-lead was trained on"):
            run.probabilities(x * np.reshape(factors, (3, 1, 1)), REAL.fs)
    for factors in ([0, 0, 0], [0, 0, 1], [0.001, 1, 1]):
        assert np.isfinite(run.probabilities(x * np.reshape(factors, (3, 1, 1)), REAL.fs)).all()
