"""Real recordings with the troubles that make a detector lie. Their patients are among the model's validation split."""

import numpy as np
import pytest
from scipy import signal

import ecgjax
from ecgjax import Recording
from ecgjax.evaluation.matching import match
from ecgjax.io.wfdb import read_annotations
from ecgjax.signals.filters import clean

FS = 360


@pytest.fixture(params=["116", "205"])
def sinus(request, real):
    """The first minute of a record that has only normal beats, with the samples of those."""
    header = real("mitdb") / f"{request.param}.hea"
    x, marks = ecgjax.read_recording(header).signal[:, 0], read_annotations(header, "atr", FS)
    others = np.append(10 * FS, marks.samples[marks.symbols != "N"])
    start = others[np.argmax(np.diff(others) > 64 * FS)] + 2 * FS
    beats = marks.samples[(marks.samples > start) & (marks.samples < start + 60 * FS)]
    start = (beats[0] + beats[1]) // 2
    return clean(x[start : (beats[-2] + beats[-1]) // 2], FS), beats[1:-1] - start


def predict(x):
    result = ecgjax.predict(Recording(np.float32(x)[:, None], FS, ("MLII",)))
    return result.table, result.summary


def assert_all_found_and_normal(x, beats):
    table, summary = predict(x)
    assert (match(beats, table["sample"].to_numpy(), 0.15 * FS) >= 0).all()
    assert ("".join(table["label"]), summary["episodes"]) == ("N" * len(beats), [])


def assert_no_alarm(x):
    table, summary = predict(x)
    assert ("V" in set(table["label"]), summary["episodes"]) == (False, [])
    return summary


@pytest.mark.parametrize("blocked", [5, 20, 45])
def test_standstill_with_p_waves_is_a_pause_without_beats(sinus, blocked):
    x, beats = sinus
    for beat in beats[25 : 25 + blocked]:
        x[beat - 25 : beat + 150] = np.linspace(x[beat - 25], x[beat + 150], 175)
    table, summary = predict(x)
    assert len(table) == len(beats) - blocked
    (pause,) = summary["episodes"]
    assert (pause["kind"], pause["start_s"], pause["end_s"]) == (
        "pause",
        pytest.approx(beats[24] / FS, abs=0.1),
        pytest.approx(beats[25 + blocked] / FS, abs=0.1),
    )


@pytest.mark.parametrize("seconds", [8, 25])
def test_a_standstill_through_which_the_same_noise_goes_on_is_one_pause(sinus, real, seconds):
    (x, beats), noise = sinus, ecgjax.read_recording(real("nstdb") / "ma").signal[:, 0]
    first, last = beats[15], beats[np.searchsorted(beats, beats[15] + seconds * FS)]
    x[first + 170 : last - 80] = 0
    summary = predict(x + 0.1 * noise[: len(x)])[1]
    assert ([one["kind"] for one in summary["episodes"]], summary["unreadable"]) == (["pause"], [])
    assert summary["longest_pause"]["duration_s"] == pytest.approx((last - first) / FS, abs=0.1)


@pytest.mark.parametrize("seconds", [0.6, 1.25])
def test_a_lead_that_sticks_is_unreadable_and_adds_no_variability(sinus, seconds):
    x, stuck = sinus[0], sinus[0].copy()
    for start in np.array([12, 25, 41]) * FS:
        stuck[start : start + round(seconds * FS)] = x[start]
    true, found = predict(x)[1], predict(stuck)[1]
    assert [span["reason"] for span in found["unreadable"]] == ["flat"] * 3
    assert found["hrv"]["sdnn_ms"] == pytest.approx(true["hrv"]["sdnn_ms"], rel=0.15)


def test_an_amplifier_that_recovers_is_unreadable_and_no_pause(sinus):
    x, _ = sinus
    x[20 * FS : 25 * FS] = 4 * np.exp(-np.arange(5 * FS) / FS)
    (span,) = assert_no_alarm(x)["unreadable"]
    assert (span["start_s"], span["end_s"]) == pytest.approx((20, 25), abs=1)


@pytest.mark.parametrize("into_the_complex", [-12, -4, 4, 12])
def test_a_beat_that_an_end_cuts_is_no_v(sinus, into_the_complex):
    x, beats = sinus
    assert_no_alarm(x[beats[0] + into_the_complex : beats[14] + into_the_complex])


@pytest.mark.parametrize("hertz", [0.7, 2])
def test_the_swing_of_a_moving_arm_is_no_v(sinus, hertz):
    x, t = sinus[0], np.arange(2 * FS) / FS
    x[14 * FS : 16 * FS] += 3 * np.sin(2 * np.pi * hertz * t) * signal.windows.hann(len(t))
    assert_no_alarm(x)


def test_bursts_of_electrode_motion_are_no_v(sinus, real):
    x, noise = sinus[0], ecgjax.read_recording(real("nstdb") / "em").signal[-60 * FS :, 0]
    for start in range(15 * FS, 45 * FS, 8 * FS):
        x[start : start + 3 * FS] += 2 * clean(noise, FS)[start : start + 3 * FS] * signal.windows.tukey(3 * FS)
    assert_no_alarm(x)


def test_peaked_t_waves_are_no_beats(sinus):
    x, beats = sinus
    peaks = np.bincount(beats + 95, minlength=len(x) + 95)[: len(x)]
    assert_all_found_and_normal(x + x.max() * np.convolve(peaks, signal.windows.gaussian(101, 13), "same"), beats)


def test_every_second_beat_at_two_fifths_of_the_height_is_found_and_normal(sinus):
    x, beats = sinus
    nearest = np.searchsorted((beats[1:] + beats[:-1]) // 2, np.arange(len(x)))
    assert_all_found_and_normal(x * np.where(nearest % 2, 0.4, 1), beats)


@pytest.mark.parametrize("gain", [2, 4])
def test_small_beats_between_tall_ectopic_ones_are_found(real, gain):
    """In the bigeminy of a training record."""
    header = real("mitdb") / "119.hea"
    x, marks = clean(ecgjax.read_recording(header).signal[: 180 * FS, 0], FS), read_annotations(header, "atr", FS)
    beats, symbols = marks.samples[marks.samples < len(x) - FS], marks.symbols[marks.samples < len(x) - FS]
    for beat in beats[symbols == "V"]:
        x[beat - 50 : beat + 170] *= 1 + (gain / 1.5 - 1) * signal.windows.tukey(220, 0.2)
    table, _ = predict(x)
    assert (match(beats, table["sample"].to_numpy(), 0.15 * FS) >= 0).all()


@pytest.mark.parametrize("hertz", [0.5, 1.5])
def test_a_lead_that_is_off_and_drifts_is_unreadable_and_no_pause(sinus, hertz):
    x, _ = sinus
    x[20 * FS : 40 * FS] = 0.05 * np.sin(2 * np.pi * hertz * np.arange(20 * FS) / FS)
    assert 18 < assert_no_alarm(x)["unreadable_s"] < 22


def test_a_gain_that_drops_to_a_tenth_makes_no_v(sinus):
    x, _ = sinus
    assert assert_no_alarm(x * np.where(np.arange(len(x)) < 30 * FS, 1, 0.1))["unreadable_s"] < 5


@pytest.mark.parametrize("rhythm", ["slowing", "breathing"])
def test_a_sinus_rate_that_changes_makes_no_s(sinus, rhythm):
    x, beats = sinus
    steps = np.arange(len(beats))
    rests = np.minimum(8 * steps, 130) if rhythm == "slowing" else (50 + 50 * np.sin(steps)).astype(int)
    between = np.repeat(beats[1:] - 95, rests[1:])
    assert_all_found_and_normal(np.insert(x, between, x[between]), beats + np.cumsum(rests) - rests[0])


def test_real_af_is_one_episode_without_s(real):
    table, summary = predict(ecgjax.read_recording(real("mitdb") / "201").signal[: 120 * FS, 0])
    assert ([episode["kind"] for episode in summary["episodes"]], summary["af_burden"]) == (["AF"], 1)
    assert "S" not in set(table["label"])


def test_real_vf_is_an_episode_and_not_noise(real):
    header = real("cudb") / "cu18.hea"
    start, stop = read_annotations(header, "atr", 250).flutter[0] / 250
    summary = ecgjax.predict(header).summary
    vf = [episode for episode in summary["episodes"] if episode["kind"] == "VF"]
    assert vf[0]["start_s"] == pytest.approx(start, abs=5)
    assert sum(episode["end_s"] - episode["start_s"] for episode in vf) > 0.75 * (stop - start)
