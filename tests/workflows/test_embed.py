from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.datasets.simulated import simulate
from ecgjax.io.electrodes import WIRINGS
from tests.kit import only, twelve_leads, write_record


def values(table):
    return table.filter(like="embedding_").to_numpy()


def test_a_folder_gives_a_row_for_each_file_with_what_the_head_sees(cli):
    ecgs = [twelve_leads(axis, fs=100) for axis in (0, 60, 90)]
    for number, ecg in enumerate([*ecgs[:2], only(ecgs[2], "II")]):
        write_record("ecgs", f"r{number}", ecg.signal, ecg.fs, ecg.leads)
    Path("ecgs/=broken.edf").write_text("no ECG")
    outcome, table = cli("embed", "ecgs"), pd.read_csv("embeddings.csv")
    assert (outcome.status, table["error"].notna().tolist()) == (2, [True, False, False, False])
    x = np.stack([ecg.signal for ecg in ecgs])
    x[2, :, [0, *range(2, 12)]] = np.nan
    np.testing.assert_allclose(values(table)[1:], ecgjax.load_run("twelve-lead").embeddings(x), atol=0.02)
    assert np.isnan(values(table)[0]).all()


def test_exchanged_arms_are_restored_and_said_as_in_predict():
    ecg = twelve_leads()
    swapped = replace(ecg, signal=np.float32(ecg.signal @ list(WIRINGS.values())[1].matrix))
    table = ecgjax.embed([ecg, swapped])
    assert table["warnings"][1] == " ".join(ecgjax.predict(swapped, run="twelve-lead").summary["warnings"]) != ""
    np.testing.assert_allclose(*values(table), atol=1e-3)


def test_a_long_recording_gets_the_mean_over_its_beats_alone_or_among_others(trained):
    long, short = simulate(50, 200)[0], simulate(51, 20)[0]
    together = values(ecgjax.embed([short, long, short], run=trained))
    np.testing.assert_allclose(
        together[1:], [values(ecgjax.embed(one, run=trained))[0] for one in (long, short)], atol=1e-5
    )
    assert not np.allclose(together[0], together[1], atol=1e-3)


def test_no_other_file_is_written_over():
    Path("labels.csv").write_text("file,label\n")
    with pytest.raises(EcgjaxError, match="is not from embed"):
        ecgjax.embed(twelve_leads(), out="labels.csv")
    for _ in range(2):
        ecgjax.embed(twelve_leads(), out="mine.csv")
    assert (Path("labels.csv").read_text(), len(pd.read_csv("mine.csv"))) == ("file,label\n", 1)


@pytest.mark.parametrize(
    ("given", "run", "cause"),
    [
        ([], "twelve-lead", "no recording"),
        (np.zeros((2, 1000, 12)), "twelve-lead", "Arrays go to run.embeddings"),
        ("absent.edf", "twelve-lead", "does not exist"),
        (twelve_leads(), "raw-signal", "labels each position"),
    ],
)
def test_what_has_no_embedding_is_refused(given, run, cause):
    with pytest.raises(EcgjaxError, match=cause):
        ecgjax.embed(given, run=run)
