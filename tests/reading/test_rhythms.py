"""Rhythms that tend to fool a detector, built from the waves of patients whom it never saw; and what is no ECG."""

from itertools import islice

import numpy as np
import pytest
from scipy import signal

import ecgjax
from benchmarks.built_rhythms import RHYTHMS, built, patients
from ecgjax import Recording
from ecgjax.evaluation.matching import match
from ecgjax.io.wfdb import read_all_annotations

T = np.arange(60 * 250) / 250


@pytest.fixture(scope="module")
def waves(real):
    return list(islice(patients(real("ludb")), 0, 10, 2))


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_the_beats_of_a_built_rhythm_are_found_in_their_classes(waves, rhythm):
    wrong = []
    for seed, own in enumerate(waves):
        recording, times, classes = built(rhythm, own, seed)
        table = ecgjax.predict(recording).table
        partners = match(times, table["time_s"].to_numpy(), 0.15)
        right = (partners >= 0) & (table["label"].to_numpy()[partners] == classes)
        wrong.append(max(len(table), len(times)) / right.sum() - 1)
    assert np.median(wrong) < 0.03


def test_a_sustained_svt_is_one_episode_on_the_page_and_among_the_annotations(waves):
    recording, times, classes = built("SVT", waves[0], 0)
    result = ecgjax.predict(recording, out="out")
    (episode,) = result.summary["episodes"]
    assert episode["kind"] == "SVT"
    assert (episode["start_s"], episode["end_s"]) == pytest.approx(times[classes == "S"][[0, -1]], abs=1)
    assert "Supraventricular tachycardia (SVT): one episode" in result.report.read_text()
    notes = read_all_annotations(result.report.with_suffix(".hea"), "ecgjax", recording.fs)[2]
    assert [note for note in notes if note.startswith("(")] == ["(SVTA", "(N"]


@pytest.mark.parametrize(
    "x",
    [
        np.tanh(2 * np.sin(2 * np.pi * 0.27 * T)) + 0.03 * np.sin(2 * np.pi * 4.3 * T + 3 * np.sin(T)),
        signal.sawtooth(2 * np.pi * 1.1 * T),
        signal.sawtooth(2 * np.pi * 4 * T),
        np.sin(2 * np.pi * 1.9 * T) + 0.5 * np.sin(2 * np.pi * 3.8 * T + 1) + 0.3 * np.sin(2 * np.pi * 5.7 * T),
    ],
    ids=["breathing", "slow sawtooth", "fast sawtooth", "steps"],
)
def test_a_signal_that_is_no_ecg_is_unreadable_and_has_no_episode(x):
    x = x + np.random.default_rng(0).normal(0, 0.01, len(x))
    summary = ecgjax.predict(Recording(np.float32(x)[:, None], 250, ("ECG",))).summary
    assert (summary["episodes"], summary["unreadable_s"] > 54) == ([], True)


def test_real_breathing_and_pulse_are_unreadable(real):
    """Of a record of the validation split."""
    recording = ecgjax.read_recording(real("challenge-2015") / "training/v132s.hea")
    for x in recording.signal.T[2:]:
        summary = ecgjax.predict(Recording(x[:, None], recording.fs, ("ECG",))).summary
        assert (summary["episodes"], summary["unreadable_s"] > 270) == ([], True)
