"""Leads by other names, leads that are derived, and leads that have fallen off."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgjax
from ecgjax.config.reading import load_config
from ecgjax.data.loading import load_dataset
from ecgjax.datasets.simulated import simulate
from ecgjax.io.leads import find_lead
from tests.kit import ON_RECORDINGS, write_record

LIMB = ("I", "II", "III", "aVR", "aVL", "aVF")


def limb_leads(patient, seconds=10):
    """From the potentials of the three electrodes, as the leads are defined."""
    right, left, foot = (simulate(patient, seconds, 100)[0].signal[:, 0] * gain for gain in (-0.5, 0.2, 0.6))
    left = np.roll(left, 2)
    augmented = [a - (b + c) / 2 for a, b, c in ((right, left, foot), (left, right, foot), (foot, right, left))]
    return pd.DataFrame(np.column_stack([left - right, foot - right, foot - left, *augmented]), columns=LIMB)


def write(path, leads):
    leads.add_suffix(" [mV]").assign(time_s=np.arange(len(leads)) / 100).to_csv(path, index=False)
    return path


def write_set(folder, change=lambda patient, leads: leads):
    Path(folder).mkdir()
    names = [write(Path(folder, f"{i}.csv"), change(i, limb_leads(i))).name for i in range(12)]
    pd.DataFrame({"file": names, "label": ["x", "y"] * 6}).to_csv(Path(folder, "labels.csv"), index=False)
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limb")
    settings = ON_RECORDINGS | {"train.epochs": 1}
    return ecgjax.train("demo", data=write_set(folder / "files"), out=folder / "run", overrides=settings)


@pytest.mark.parametrize(
    ("name", "lead"),
    [
        *((name, "II") for name in ("DII", "D II", "MDC_ECG_LEAD_II", "MDC_ECG_ELEC_POTL_II", "Dérivation II")),
        ("DI", "I"),
        *((name, "aVR") for name in ("MDC_ECG_LEAD_AVR", "ECG-aVR", "ECG - aVR")),
        *((name, "-aVR") for name in ("-AVR", "\u2212aVR", "Lead -aVR", "ECG -aVR [uV]", "MDC_ECG_LEAD_AVRneg")),
    ],
)
def test_a_lead_is_known_by_its_other_names(name, lead):
    leads = (*LIMB, "-aVR")
    assert leads[find_lead(leads, name)] == lead


@pytest.mark.parametrize("lead", LIMB[2:])
def test_a_limb_lead_is_derived_from_any_format(lead):
    leads = limb_leads(0)
    for path in (write("a.csv", leads[["I", "II"]]), write_record(".", "a", leads[["I", "II"]], 100, ["I", "II"])):
        recording = ecgjax.read_recording(path, lead=lead.upper())
        assert (recording.leads, recording.warnings) == ((lead,), (f"{lead} was derived from I, II.",))
        np.testing.assert_allclose(recording.signal[:, 0], leads[lead], atol=1e-3)
    with pytest.raises(ecgjax.EcgjaxError, match=f"has no lead {lead}"):
        ecgjax.read_recording(write("b.csv", leads[["I"]]), lead=lead)


def cabrera(leads):
    return leads.assign(aVR=-leads["aVR"]).rename(columns={"aVR": "-aVR"})


def test_a_run_gives_the_same_for_negated_and_for_missing_limb_leads(run):
    leads = limb_leads(20)
    usual, *others = (
        ecgjax.predict(write("a.csv", each), run=run).summary["probabilities"]
        for each in (leads, cabrera(leads), leads[["I", "II"]], leads.rename(columns={"aVR": "-aVR"}))
    )
    assert [other == pytest.approx(usual, abs=1e-5) for other in others] == [True, True, False]


def test_training_gets_the_same_examples_from_files_with_negated_or_missing_limb_leads():
    def mixed(patient, leads):
        return [leads, cabrera(leads), leads[["I", "II"]]][patient % 3]

    folders = write_set("usual"), write_set("mixed", mixed)
    usual, found = (load_dataset(load_config("demo", ON_RECORDINGS, folder).data) for folder in folders)
    assert found.spec.leads == LIMB
    np.testing.assert_allclose(found.signal, usual.signal, atol=1e-4)


def test_raw_arrays_may_have_their_leads_first(run):
    x = limb_leads(20).to_numpy()[None]
    np.testing.assert_array_equal(run.probabilities(x.swapaxes(1, 2), 100), run.probabilities(x, 100))


def test_with_one_flat_lead_the_whole_gets_no_label_and_the_lead_is_named(run):
    result = ecgjax.predict(write("a.csv", limb_leads(20).assign(aVL=0.0)), run=run, out="out")
    summary = json.loads(Path("out/a.summary.json").read_text())
    assert (summary["label"], summary["probabilities"]) == ("unreadable", {"x": None, "y": None})
    assert (summary["unreadable_s"], summary["unreadable"][0]["reason"]) == (10, "flat in aVL")
    assert result.finding.startswith("No label for the whole")


def test_the_label_of_the_whole_rests_only_on_the_windows_that_can_be_read(run):
    leads = limb_leads(20, 12)
    leads.loc[700:, "aVL"] = 0.0
    result = ecgjax.predict(write("a.csv", leads), run=run)
    readable = result.table[result.table["label"] != "unreadable"]
    odds = np.exp(np.log(readable["p_x"] / readable["p_y"]).mean())
    assert (0 < len(readable) < len(result.table), result.summary["unreadable_s"]) == (True, 5)
    assert result.summary["probabilities"]["x"] == pytest.approx(odds / (1 + odds), abs=1e-5)


def test_wfdb_python_reads_every_segments_label_and_each_unreadable_span_as_a_shutdown(run):
    leads = limb_leads(20, 20)
    leads.loc[800:1199] = np.nan
    result = ecgjax.predict(write("a.csv", leads), run=run, out="out", report=False)
    marks = pd.DataFrame(
        {key: getattr(wfdb.rdann("out/a", "ecgjax"), key) for key in ("sample", "symbol", "subtype", "aux_note")}
    )
    assert marks.loc[marks["symbol"] == '"', "aux_note"].tolist() == result.table["label"].tolist()
    assert marks.loc[marks["symbol"] == "~", ["sample", "subtype"]].to_numpy().tolist() == [[800, -1], [1200, 0]]


def test_fine_tuning_on_leads_in_another_spelling_gives_no_warning(run, caplog):
    folder = write_set("upper", lambda _, leads: leads.rename(columns=str.upper))
    ecgjax.train("demo", data=folder, overrides=ON_RECORDINGS | {"train.epochs": 1, "train.start_from": str(run.path)})
    assert "may not fit" not in caplog.text
