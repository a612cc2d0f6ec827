"""A `wfdb.Record` in memory. The witness is the same record, read from its files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.datasets.simulated import simulate
from tests.kit import write_record

ECG = simulate(3, 12, 250)[0].signal[:, 0]


@pytest.mark.parametrize("options", [{}, {"physical": False}, {"smooth_frames": False}])
@pytest.mark.parametrize("lead", [None, "II", "aVF"])
def test_a_record_reads_as_its_files_do(options, lead):
    signal = np.column_stack([700 * ECG, ECG[::-1], 80 + ECG])
    signal[100:110, 1] = np.nan
    header = write_record(".", "a", signal, 250, ["I", "II", "ABP"], ["uV", "mV", "mmHg"])
    got, expected = (ecgjax.read_recording(given, lead=lead) for given in (wfdb.rdrecord("a", **options), header))
    np.testing.assert_allclose(got.signal, expected.signal, rtol=1e-5, atol=1e-6)
    assert (got.fs, got.leads, got.calibrated) == (expected.fs, expected.leads, expected.calibrated)


def test_several_samples_a_frame_give_a_higher_rate():
    record = wfdb.Record(e_p_signal=[ECG[::2], ECG], samps_per_frame=[1, 2], fs=125, sig_name=["RESP", "II"])
    recording = ecgjax.read_recording(record)
    assert (recording.fs, recording.leads, len(recording.signal)) == (250, ("II",), len(ECG))


def test_predict_and_delineate_take_one_and_its_name_stays_in_the_folder():
    header, record = write_record(".", "a", ECG, 250, ["II"]), wfdb.rdrecord("a")
    record.record_name = "../../b"
    result = ecgjax.predict(record, out="out", report=False)
    pd.testing.assert_frame_equal(result.table, ecgjax.predict(header).table, atol=1e-4)
    pd.testing.assert_frame_equal(ecgjax.delineate(record), ecgjax.delineate(header))
    assert (result.summary["source"], Path("out/b.beats.csv").is_file()) == ("the wfdb.Record b", True)


def test_a_record_without_samples_or_a_rate_is_refused():
    write_record(".", "a", ECG, 250, ["II"])
    with pytest.raises(EcgjaxError, match="the record a holds no samples"):
        ecgjax.read_recording(wfdb.rdheader("a"))
    with pytest.raises(EcgjaxError, match="m2s=True"):
        ecgjax.read_recording(wfdb.MultiRecord())
    with pytest.raises(EcgjaxError, match="states no sampling rate"):
        ecgjax.read_recording(wfdb.Record(p_signal=ECG[:, None]))
    assert ecgjax.read_recording(wfdb.Record(p_signal=ECG[:, None]), fs=250).fs == 250
