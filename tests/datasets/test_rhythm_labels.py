"""What the statements of resting ECGs, and the verdicts on bedside alarms, teach a detector."""

from dataclasses import replace

import numpy as np
import pytest

from ecgjax import EcgjaxError
from ecgjax.config.sections import DataSettings
from ecgjax.data.from_records import records_again, unread_records
from ecgjax.datasets.resting_rhythms import resting_positions
from tests.kit import twelve_leads, write_record

ECG, PEAKS = twelve_leads(rate=60), np.arange(200, 5000, 500)


def classes_at(spans, samples):
    """A later span covers an earlier one."""
    return [
        "".join([classes for starts, stops, classes in spans if ((starts <= at) & (at < stops)).any()][-1])
        for at in samples
    ]


@pytest.mark.parametrize(
    ("codes", "beat", "rhythm"),
    [
        (["SR", "NORM"], "N", "other"),
        (["AFLT", "PAC"], "N", "AF"),
        (["PSVT"], "S", "other"),
        (["SR", "SVARR"], "NS", "other"),
        (["PACE"], "N", "otherAF"),
        (["IMI"], "NS", "otherAF"),
    ],
)
def test_each_complex_has_the_classes_that_the_statements_allow(codes, beat, rhythm):
    positions = resting_positions(ECG, codes)
    assert classes_at(positions["beats"], PEAKS) == [beat] * 10
    assert classes_at(positions["beats"], PEAKS + 150) == ["none"] * 10
    assert classes_at(positions["rhythm"], [2500]) == [rhythm]


def test_a_complex_of_another_shape_is_v_only_where_a_statement_says_so():
    x = ECG.signal.copy()
    x[2140:2260] *= -1
    odd = replace(ECG, signal=x)
    assert "".join(classes_at(resting_positions(odd, ["SR", "PVC"])["beats"], PEAKS)) == "NNNNVNNNNN"
    assert set(classes_at(resting_positions(odd, ["SR"])["beats"], PEAKS)) == {"noneN"}


def test_an_early_complex_before_a_pause_is_s_only_where_a_statement_says_so():
    # The quiet 0.3 s before the fifth beat come after it.
    x = ECG.signal[np.r_[:1930, 2080:2450, np.full(150, 2450), 2450:5000]]
    early, peaks = replace(ECG, signal=x), PEAKS - 150 * (np.arange(10) == 4)
    assert classes_at(resting_positions(early, ["SR", "PAC"])["beats"], peaks) == ["NS", *"NNNSNNNNN"]
    assert classes_at(resting_positions(early, ["SARRH"])["beats"], peaks) == [*"NNNNNNNNNN"]


def alarm(name, *comments):
    x = np.random.default_rng(0).normal(size=(330 * 125, 3))
    write_record("alarms/training", name, x, 125, ["II", "V", "RESP"], comments=list(comments))
    return DataSettings(name="challenge-2015", path="alarms")


def test_an_alarm_gives_the_minute_before_it_and_what_its_verdict_rules_out():
    alarm("v100l", "Ventricular_Tachycardia", "False alarm")
    false_vt, asystole = records_again(alarm("a104l", "Asystole", "True alarm"))
    assert (false_vt.name, asystole.name, len(false_vt.recording.signal)) == ("100", "104", 60 * 125)
    assert classes_at(false_vt.positions["rhythm"], [40 * 125, 55 * 125]) == ["otherAFVT", "otherAF"]
    assert [classes_at(asystole.positions[name], [58 * 125]) for name in ("beats", "noise")] == [["none"], ["clean"]]


def test_an_alarm_without_a_verdict_is_named():
    with pytest.raises(EcgjaxError, match=r"v100l\.hea does not say which alarm"):
        unread_records(alarm("v100l", "Ventricular_Tachycardia"))["100"]()
