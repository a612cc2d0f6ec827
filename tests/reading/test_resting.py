from dataclasses import replace

import numpy as np
import pytest

import ecgjax
from benchmarks.resting import miswired, printed, read_each
from ecgjax.io.electrodes import WIRINGS
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.reading.resting import resting_ecg
from ecgjax.reading.statements import called_codes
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


def checked(recording):
    return read_each([recording])[0].ecg


def faults(recording):
    return {fault.kind: fault.leads for fault in checked(recording).faults}


def probabilities(summary):
    return [one["probability"] for one in summary["statements"]]


@pytest.mark.parametrize("lead", ["I", "II", "aVF", "V1", "V4", "V6"])
@pytest.mark.parametrize("spoiler", SPOILERS)
def test_a_bad_lead_is_named_and_no_other(spoiler, lead):
    kind, change = SPOILERS[spoiler]
    ecg = checked(with_lead(REAL, lead, change))
    assert (ecg.left_out, lead in ecg.clear) == ({lead: kind}, False)
    column = TWELVE_LEADS.index(lead)
    if lead.startswith("V"):
        assert np.isnan(ecg.signal[:, column]).all()
    else:  # the other limb leads give it back
        np.testing.assert_allclose(ecg.signal[:, column], REAL.signal[:, column], atol=0.02)


def test_limb_leads_that_were_derived_from_a_flat_one_go_with_it():
    ecg = twelve_leads()
    ecg.signal[:, :6] = ecg.signal[:, [1]] * [0, 1, 1, -0.5, -0.5, 1]
    assert faults(ecg) == {"flat": ("I", "III", "aVR", "aVL", "aVF")}


def test_exchanged_arms_invert_lead_i_and_swap_ii_with_iii_and_avr_with_avl():
    x = twelve_leads().signal
    expected = x[:, [0, 2, 1, 4, 3, *range(5, 12)]] * [-1, *[1] * 11]
    np.testing.assert_allclose(x @ WIRINGS["RA-LA"].matrix, expected, atol=0.05)


@pytest.mark.parametrize("wiring", [name for name, wiring in WIRINGS.items() if wiring.undone])
def test_a_wiring_and_its_undoing_give_the_true_leads(wiring):
    true = REAL.signal @ WIRINGS["correct"].matrix
    np.testing.assert_allclose(true @ WIRINGS[wiring].matrix @ WIRINGS[wiring].undone.matrix, true, atol=1e-5)


@pytest.mark.parametrize(
    ("wiring", "kind", "electrodes"),
    [("RA-LA", "reversed", ["RA", "LA"]), ("RA-LL", "reversed", ["RA", "LL"]), ("inverted", "inverted", [])],
)
@pytest.mark.parametrize("leads", [TWELVE_LEADS, ("I", "II", *TWELVE_LEADS[6:])])
def test_exchanged_electrodes_are_named_and_the_true_leads_are_read(wiring, kind, electrodes, leads):
    true, found = (ecgjax.predict(only(miswired(REAL, one), *leads)).summary for one in ("correct", wiring))
    (fault,) = found["lead_faults"]
    assert (true["lead_faults"], fault["kind"], fault["electrodes"], fault["restored"]) == ([], kind, electrodes, True)
    np.testing.assert_allclose(probabilities(found), probabilities(true), atol=0.03)
    assert found["measurements"]["qrs_axis"] == pytest.approx(true["measurements"]["qrs_axis"], abs=3)
    assert "restored" in " ".join(found["warnings"])


@pytest.mark.parametrize(("wiring", "true"), [("RA-RL", "III"), ("LA-RL", "II")])
def test_an_arm_on_the_neutral_cannot_be_undone_so_what_it_changes_is_left_out(wiring, true):
    ecg = checked(miswired(REAL, wiring))
    assert [(one.kind, one.electrodes, one.restored) for one in ecg.faults] == [
        ("reversed", tuple(wiring.split("-")), False)
    ]
    assert ecg.leads == [true, *TWELVE_LEADS[6:]]


@pytest.mark.parametrize("axis", [-60, 0, 90, 120])
def test_a_deviated_axis_is_no_fault(axis):
    assert faults(twelve_leads(axis)) == {}


@pytest.mark.parametrize(("wiring", "least", "most"), [("correct", 0, 1), ("RA-LA", 57, 60), ("RA-LL", 54, 60)])
def test_exchanged_electrodes_are_found_in_real_records_with_few_false_alarms(real, wiring, least, most):
    headers = sorted(real("ptbxl").glob("records100/*/*.hea"))[:60]
    recordings = (miswired(replace(ecgjax.read_recording(header), leads=TWELVE_LEADS), wiring) for header in headers)
    assert least <= sum(any(fault.electrodes for fault in one.ecg.faults) for one in read_each(recordings)) <= most


@pytest.mark.parametrize("gain", [1000, 0.001, 200])
def test_a_record_at_the_wrong_scale_is_named_and_read_without_voltages(gain):
    ecg = checked(replace(REAL, signal=gain * REAL.signal))
    assert ([fault[:2] for fault in ecg.faults], ecg.leads) == ([("scale", TWELVE_LEADS)], list(TWELVE_LEADS))
    assert (ecg.has_voltages, ecg.gain * gain) == (False, pytest.approx(1, rel=0.5))


def test_without_a_unit_nothing_depends_on_the_scale_and_a_stated_unit_gives_all():
    counts = replace(REAL, signal=REAL.signal / 0.00488, calibrated=False)
    true, unknown, other = (ecgjax.predict(one).summary for one in (REAL, counts, replace(REAL, calibrated=False)))
    np.testing.assert_allclose(probabilities(other), probabilities(unknown), atol=1e-3)
    assert (unknown["measurements"]["leads"], other["measurements"]["leads"]) == ({}, {})
    assert {"SR"} <= set(called_codes(unknown["statements"])) <= set(called_codes(true["statements"]))
    assert "unit=uV" in " ".join(unknown["warnings"])
    for recording, unit in ((counts, 0.00488), (replace(REAL, signal=1000 * REAL.signal), "uV")):
        stated = ecgjax.predict(recording, unit=unit).summary
        np.testing.assert_allclose(probabilities(stated), probabilities(true), atol=1e-3)
        assert stated["measurements"]["leads"]["V5"] == pytest.approx(true["measurements"]["leads"]["V5"], abs=0.002)


def test_a_unit_that_the_file_states_is_kept_and_nonsense_is_refused():
    summary = ecgjax.predict(REAL, unit="uV").summary
    assert (summary["lead_faults"], summary["warnings"][-1]) == (
        [],
        "The file states its unit, so unit=uV was not used.",
    )
    for unit in ("mm", 0, -1, "nan", True):
        with pytest.raises(ecgjax.EcgjaxError, match="must be mV, uV, V, or the mV of one count"):
            ecgjax.predict(REAL, unit=unit)


@pytest.mark.parametrize("size", [np.std, np.ptp])
def test_leads_that_were_each_normalised_give_only_the_rhythm(size):
    summary = ecgjax.predict(replace(REAL, signal=REAL.signal / size(REAL.signal, axis=0))).summary
    assert (called_codes(summary["statements"]), summary["measurements"]["qrs_axis"]) == (["SR"], None)
    assert (summary["lead_faults"], summary["measurements"]["leads"]) == ([], {})


@pytest.mark.parametrize("layout", [(4, "II"), (4, None), (2, None)])
def test_a_printout_is_read_as_the_whole_ecg(layout):
    true, found = (ecgjax.predict(one, out="out").summary for one in (REAL, printed(REAL, *layout)))
    assert (found["lead_faults"], found["resting_leads"], found["unreadable"]) == ([], list(TWELVE_LEADS), [])
    assert found["heart_rate"]["mean"] == pytest.approx(true["heart_rate"]["mean"], abs=1)
    assert {"NORM", "SR"} <= set(called_codes(found["statements"]))
    assert found["measurements"]["qrs_axis"] == pytest.approx(true["measurements"]["qrs_axis"], abs=10)


def test_both_sides_of_a_brief_gap_are_read():
    x = REAL.signal.copy()
    x[4800:4840] = np.nan
    true, found = (ecgjax.predict(one).summary for one in (REAL, replace(REAL, signal=x)))
    assert (found["resting_s"], found["lead_faults"]) == ([0, 10], [])
    np.testing.assert_allclose(probabilities(found), probabilities(true), atol=0.05)


@pytest.mark.parametrize("order", [range(12), [0, 1, 2, 3, 5, 4, *range(6, 12)], [0, 1, *range(6, 12), 2, 3, 4, 5]])
def test_twelve_channels_are_named_by_the_sums_of_their_limb_leads(order):
    unnamed = replace(REAL, signal=REAL.signal[:, order], leads=tuple(f"ch{n}" for n in range(12)))
    true, found = (ecgjax.predict(one).summary for one in (REAL, unnamed))
    np.testing.assert_allclose(probabilities(found), probabilities(true), atol=1e-5)
    assert "statements" not in ecgjax.predict(replace(unnamed, signal=np.roll(REAL.signal, 3, 1))).summary


def test_padding_hum_and_wander_are_no_faults():
    t = np.arange(len(REAL.signal))[:, None] / REAL.fs
    troubled = np.float32(REAL.signal + np.sin(2 * np.pi * 50 * t) + 0.5 * np.sin(2 * np.pi * 0.2 * t))
    ecg = checked(replace(REAL, signal=np.pad(troubled, ((3000, 900), (0, 0)))))
    assert (ecg.faults, ecg.start, len(ecg.signal)) == ((), 3000, len(REAL.signal))


@pytest.mark.parametrize(("hertz", "fs"), [(50, 500), (60, 360), (50.1, 128), (60, 100)])
def test_hum_is_subtracted_and_a_signal_without_any_is_left_alone(hertz, fs):
    x = twelve_leads(fs=fs, rate=67).signal
    hum = np.float32(np.sin(2 * np.pi * hertz * np.arange(len(x))[:, None] / fs + 1))
    assert np.abs(without_mains(x + hum, fs) - x)[fs:-fs].mean() < 0.015
    np.testing.assert_array_equal(without_mains(x, fs), x)


def test_a_resting_ecg_is_short_with_a_standard_lead_or_long_with_many():
    long = twelve_leads(seconds=200, fs=100)
    assert resting_ecg(twelve_leads(seconds=3)) is resting_ecg(only(long, "II", "V1")) is None
    summary = ecgjax.predict(long).summary
    assert (summary["resting_s"], "SR" in called_codes(summary["statements"])) == ([10, 190], True)
    assert resting_ecg(replace(only(REAL, "II"), leads=("ECG",))) is None
    assert resting_ecg(replace(only(REAL, "II"), leads=("MLII",))).leads == ["II"]
