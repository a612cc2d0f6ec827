from dataclasses import replace

import numpy as np
import pytest

import ecgjax
from benchmarks.measurements import reversed_arms
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.resting import resting_ecg
from ecgjax.signals.mains import without_mains
from tests.kit import only, pydicom_ecg, twelve_leads, with_lead

REAL = replace(ecgjax.read_recording(pydicom_ecg()), leads=TWELVE_LEADS)
NOISE = np.random.default_rng(0).normal(size=len(REAL.signal))
SPOILERS = {
    "zeros": ("flat", lambda x: 0),
    "an open input": ("flat", lambda x: 0.3 + 0.004 * NOISE),
    "off after 6 s": ("flat", lambda x: np.where(np.arange(len(x)) < 0.6 * len(x), x, np.nan)),
    "noise": ("noisy", lambda x: x + NOISE),
    "microvolts": ("scale", lambda x: 1000 * x),
    "tenfold": ("scale", lambda x: 10 * x),
    "volts": ("scale", lambda x: x / 1000),
}


def faults(recording):
    return dict(resting_ecg(recording).faults)


@pytest.mark.parametrize("lead", ["I", "II", "aVF", "V1", "V4", "V6"])
@pytest.mark.parametrize("spoiler", SPOILERS)
def test_a_bad_lead_is_named_and_no_other(spoiler, lead):
    kind, change = SPOILERS[spoiler]
    ecg = resting_ecg(with_lead(REAL, lead, change))
    assert (dict(ecg.faults), lead in ecg.clear) == ({kind: (lead,)}, False)
    column = TWELVE_LEADS.index(lead)
    if lead.startswith("V"):
        assert np.isnan(ecg.signal[:, column]).all()
    else:  # the other limb leads give it back
        np.testing.assert_allclose(ecg.signal[:, column], REAL.signal[:, column], atol=0.02)


def test_limb_leads_that_were_derived_from_a_flat_one_go_with_it():
    ecg = twelve_leads()
    ecg.signal[:, :6] = ecg.signal[:, [1]] * [0, 1, 1, -0.5, -0.5, 1]
    assert faults(ecg) == {"flat": ("I", "III", "aVR", "aVL", "aVF")}


@pytest.mark.parametrize("leads", [TWELVE_LEADS, TWELVE_LEADS[:6], ("I", "II", *TWELVE_LEADS[6:])])
def test_reversed_arms_are_found_and_what_they_change_is_left_out(leads):
    assert faults(only(REAL, *leads)) == {}
    ecg = resting_ecg(only(replace(REAL, signal=reversed_arms(REAL.signal)), *leads))
    assert dict(ecg.faults) == {"reversed": tuple(lead for lead in TWELVE_LEADS[:5] if lead in leads)}
    assert ecg.leads == [lead for lead in leads if lead not in TWELVE_LEADS[:5]]


@pytest.mark.parametrize("axis", [-60, 0, 90, 120])
def test_a_deviated_axis_is_no_fault(axis):
    assert faults(twelve_leads(axis)) == {}


def test_reversed_arms_are_found_in_real_records_with_few_false_alarms(real):
    headers = sorted(real("ptbxl").glob("records100/*/*.hea"))[:200]
    recordings = [replace(ecgjax.read_recording(header), leads=TWELVE_LEADS) for header in headers]
    assert sum("reversed" in faults(one) for one in recordings) <= 2
    assert sum("reversed" in faults(replace(one, signal=reversed_arms(one.signal))) for one in recordings) >= 190


@pytest.mark.parametrize("gain", [1000, 0.001, 200])
def test_a_record_at_the_wrong_scale_is_named_and_still_read(gain):
    ecg = resting_ecg(replace(REAL, signal=gain * REAL.signal))
    assert (dict(ecg.faults), ecg.leads, ecg.has_voltages) == ({"scale": TWELVE_LEADS}, list(TWELVE_LEADS), gain != 200)
    assert ecg.gain * gain == pytest.approx(1, rel=1e-6 if gain != 200 else 0.5)


def test_padding_hum_and_wander_are_no_faults():
    t = np.arange(len(REAL.signal))[:, None] / REAL.fs
    troubled = np.float32(REAL.signal + np.sin(2 * np.pi * 50 * t) + 0.5 * np.sin(2 * np.pi * 0.2 * t))
    ecg = resting_ecg(replace(REAL, signal=np.pad(troubled, ((3000, 4000), (0, 0)))))
    assert (ecg.faults, ecg.start, len(ecg.signal)) == ([], 3000, len(REAL.signal))


@pytest.mark.parametrize(("hertz", "fs"), [(50, 500), (60, 360), (50.1, 128), (60, 100)])
def test_hum_is_subtracted_and_a_signal_without_any_is_left_alone(hertz, fs):
    x = twelve_leads(fs=fs, rate=67).signal
    hum = np.float32(np.sin(2 * np.pi * hertz * np.arange(len(x))[:, None] / fs + 1))
    assert np.abs(without_mains(x + hum, fs) - x)[fs:-fs].mean() < 0.015
    np.testing.assert_array_equal(without_mains(x, fs), x)


def test_only_a_short_recording_with_a_standard_lead_is_a_resting_ecg():
    assert resting_ecg(twelve_leads(seconds=3)) is resting_ecg(twelve_leads(seconds=200, fs=100)) is None
    assert resting_ecg(replace(only(REAL, "II"), leads=("ECG",))) is None
    assert resting_ecg(replace(only(REAL, "II"), leads=("MLII",))).leads == ["II"]
