from dataclasses import replace

import numpy as np
import pydicom
import pytest

import ecgjax
from ecgjax.datasets.simulated import simulate
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.measurements import _amplitudes
from ecgjax.signals.median_beat import median_beat
from tests.kit import only, pydicom_ecg, twelve_leads, with_lead


def measured(recording):
    return ecgjax.predict(recording).summary["measurements"]


def test_a_real_ecg_is_measured_as_its_own_machine_did():
    notes = pydicom.dcmread(pydicom_ecg()).WaveformAnnotationSequence
    machine = {one.ConceptNameCodeSequence[0].CodeMeaning: one.NumericValue for one in notes if "NumericValue" in one}
    summary = ecgjax.predict(pydicom_ecg()).summary
    ours = summary["measurements"]
    for key, name, within in [
        ("pr_ms", "PR Interval", 15),
        ("qrs_ms", "QRS Duration", 20),
        ("qt_ms", "QT Interval", 25),
        ("p_axis", "P Axis", 25),
        ("qrs_axis", "QRS Axis", 15),
        ("t_axis", "T Axis", 15),
    ]:
        assert ours[key] == pytest.approx(float(machine[name]), abs=within), key
    assert summary["intervals_ms"] == {name: ours[f"{name}_ms"] for name in ("pr", "qrs", "qt", "qtc")}


@pytest.mark.parametrize(("axis", "rate", "fs"), [(-45, 50, 500), (30, 70, 100), (100, 90, 257)])
def test_the_axes_amplitudes_and_corrections_are_those_that_were_simulated(axis, rate, fs):
    recording = twelve_leads(axis, rate, fs=fs)
    found = measured(replace(recording, signal=recording.signal + 2))
    assert [found[f"{wave}_axis"] for wave in ("p", "qrs", "t")] == pytest.approx([55, axis, 40], abs=8)
    assert found["qtc_ms"] == pytest.approx(found["qt_ms"] / (60 / rate) ** (1 / 2), abs=2)
    assert found["qtc_fridericia_ms"] == pytest.approx(found["qt_ms"] / (60 / rate) ** (1 / 3), abs=2)
    assert list(found["leads"]) == list(TWELVE_LEADS)
    for lead, x in zip(TWELVE_LEADS, twelve_leads(axis, rate).signal.T, strict=True):
        own, qrs, t = found["leads"][lead], x[175:225], x[335]
        extremes = [own["r_mv"], min(own["q_mv"], own["s_mv"]), own["st_mv"], own["t_mv"]]
        assert extremes == pytest.approx([qrs.max(), qrs.min(), 0, t], abs=0.1), lead


@pytest.mark.parametrize(
    ("qrs", "expected"),
    [
        ([0, -0.1, 1, -0.3, 0], [-0.1, 1, -0.3]),
        ([0, 0.01, -1, 0], [-1, 0, 0]),
        ([0, 0.2, -0.6, 0.9, 0], [0, 0.9, -0.6]),
    ],
    ids=["qRs", "QS", "rSR'"],
)
def test_q_comes_before_the_first_r_and_s_after_it(qrs, expected):
    assert _amplitudes(np.array(qrs), 0.05, None) == dict(
        zip(("q", "r", "s", "st", "t"), [*expected, 0.05, None], strict=True)
    )


def test_a_bad_lead_and_hum_leave_the_measurements_as_they_were():
    recording = twelve_leads()
    hum = np.float32(np.sin(2 * np.pi * 50 * np.arange(5000) / 500))[:, None]
    spoilt = with_lead(
        replace(recording, signal=recording.signal + hum), "II", lambda x: np.random.default_rng(0).normal(size=5000)
    )
    clean, summary = measured(recording), ecgjax.predict(spoilt).summary
    assert list(summary["measurements"].pop("leads")) == [lead for lead in clean.pop("leads") if lead != "II"]
    assert summary["measurements"] == pytest.approx(clean, abs=10)
    assert (summary["lead"] != "II", summary["heart_rate"]["mean"]) == (True, pytest.approx(70, abs=0.5))
    assert "Lead II is noisy, and was left out." in summary["warnings"]


def test_an_axis_needs_two_limb_leads_and_an_amplitude_a_likely_scale():
    assert measured(only(twelve_leads(), "aVF", "V1", "V5"))["qrs_axis"] is None
    assert measured(only(twelve_leads(), "III", "aVL"))["qrs_axis"] == pytest.approx(50, abs=5)
    ecg = twelve_leads()
    assert measured(replace(ecg, signal=200 * ecg.signal))["leads"] == {}
    summary = ecgjax.predict(replace(ecg, calibrated=False)).summary
    assert summary["measurements"] == measured(ecg) | {"leads": {}}


def test_the_median_beat_is_of_the_commonest_shape_and_aligns_its_beats():
    (recording, annotations), rng = simulate(1, 40, 500), np.random.default_rng(0)
    assert (annotations.symbols == "V").any()
    beat = median_beat(
        recording.signal, 500, annotations.samples + rng.integers(-10, 10, len(annotations.samples)), 0.8
    )
    normal = annotations.samples[annotations.symbols == "N"][1:-1]
    expected = np.median([np.ptp(recording.signal[at - 40 : at + 40]) for at in normal])
    assert np.ptp(beat.at(-0.08, 0.08)) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_recording_without_a_signal_gets_no_measurement_and_no_statement(fill):
    signal = np.full((5000, 12), fill, np.float32)
    signal[:5] = 0
    summary = ecgjax.predict(ecgjax.Recording(signal, 500, TWELVE_LEADS), out="out").summary
    assert (summary["statements"], summary["lead_faults"]) == (
        [],
        [{"kind": "flat", "leads": list(TWELVE_LEADS)}],
    )
    assert not any(summary["measurements"].values())


def test_beats_are_sought_in_lead_ii_or_the_first_unless_that_hides_the_complexes():
    ecg, slow = (
        twelve_leads(),
        np.sin(2 * np.pi * np.arange(5000) / 500 * 70 / 60) + np.random.default_rng(0).normal(0, 0.03, 5000),
    )
    assert ecgjax.predict(ecg).summary["lead"] == "II"
    assert ecgjax.predict(only(ecg, "V3", "V1", "V5")).summary["lead"] == "V3"
    summary = ecgjax.predict(only(with_lead(ecg, "II", lambda x: slow), "II", "V1", "V4", "V5")).summary
    assert (summary["lead"] != "II", summary["beats"], summary["lead_faults"]) == (True, 12, [])
