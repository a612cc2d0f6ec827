import numpy as np
import pytest
from scipy import signal

from ecgjax.datasets.simulated import simulate
from ecgjax.evaluation.matching import match
from ecgjax.reading.beats.features import beat_features, feature_count, onsets
from ecgjax.reading.beats.first_stage import propose_beats
from ecgjax.reading.episodes import spans_of
from ecgjax.reading.review import Review
from ecgjax.reading.rhythm import rhythm_of
from ecgjax.signals.spans import NO_SPANS
from tests.kit import detector

RECORDING, MARKS = simulate(1, 90)
X, BEATS = RECORDING.signal[:, 0], MARKS.samples
START, STOP = 30 * 360, 50 * 360
RNG = np.random.default_rng(0)


def find_beats(x, fs):
    return detector()(x, fs)


def assert_same_beats(found, expected, fs=360):
    assert len(found) == len(expected)
    assert (match(expected / 360, found / fs, 0.05) >= 0).all()


@pytest.mark.parametrize("fs", [100, 130, 511.844, 2000])
def test_beats_are_found_at_any_rate(fs):
    found = find_beats(np.float32(np.interp(np.arange(0, 90, 1 / fs), np.arange(len(X)) / 360, X)), fs)
    assert_same_beats(found.samples, BEATS, fs)
    assert not len(found.unreadable.spans)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (1000, 0), (200, 32768), (1e-6, 0)])
def test_polarity_unit_and_offset_change_nothing(gain, offset):
    np.testing.assert_allclose(
        find_beats(X * np.float32(gain) + offset, 360).samples, find_beats(X, 360).samples, atol=2
    )


FAULTS = {
    "gap": np.nan,
    "flat": 0.0,
    "rail": 5.0,
    "asystole": RNG.normal(0, 0.01, STOP - START),
    "noise": RNG.normal(0, 0.5, STOP - START),
    "loud noise": RNG.normal(0, 5, STOP - START),
    "motion": signal.sosfilt(signal.butter(2, [1, 10], "band", fs=360, output="sos"), RNG.normal(0, 2, STOP - START)),
    "hum": np.sin(np.arange(STOP - START) * 2 * np.pi * 50 / 360),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("start", [0, START, len(X) - (STOP - START)])
def test_an_unreadable_span_is_reported_has_no_beats_and_spoils_nothing_else(fault, start):
    x, stop = X.copy(), start + STOP - START
    x[start:stop] = FAULTS[fault]
    found = find_beats(x, 360)
    # A line that goes quiet after a beat, and keeps the noise of before, is what asystole looks like.
    is_pause = fault == "asystole" and start > 0
    pauses, unreadable = 360 * spans_of(found.episodes, "pause"), found.unreadable.spans
    assert not len(unreadable if is_pause else pauses)
    np.testing.assert_allclose(pauses if is_pause else unreadable, [[start, stop]], atol=2 * 360)
    outside = BEATS[(start > BEATS) | (stop <= BEATS)]
    # Within a second of either end of the fault, a swing can pass for a complex, but not for a V beat.
    at_a_step = (found.samples > start - 36) & (found.samples < stop + 36)
    assert (np.abs(found.samples[at_a_step, None] - [start, stop]).min(1) < 360).all()
    assert (match(found.samples[~at_a_step], outside, 18) >= 0).all()
    assert not (rhythm_of(Review.of_nothing(found)).sure & (found.probabilities[:, 3] > 0.5))[at_a_step].any()
    assert (match(outside[(outside < start - 720) | (outside > stop + 720)], found.samples, 18) >= 0).all()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_recording_without_an_ecg_has_no_beats(fault):
    found = find_beats(np.float32(np.zeros(STOP - START) + FAULTS[fault]), 360)
    assert (len(found.samples), found.unreadable.spans.tolist()) == (0, [[0, STOP - START]])


def test_a_few_lost_samples_are_bridged_and_a_pause_is_no_fault():
    x = X.copy()
    x[::97] = np.nan
    pause = slice(BEATS[20] + 200, BEATS[23] - 100)
    x[pause] = RNG.normal(x[pause.start], 0.02, pause.stop - pause.start)
    found = find_beats(x, 360)
    assert_same_beats(found.samples, np.delete(BEATS, [21, 22]))
    assert not len(found.unreadable.spans)


@pytest.mark.parametrize("rate", [30, 200])
def test_slow_and_fast_rhythms_are_readable(rate):
    beats = np.arange(180, 60 * 360 - 90, 60 * 360 // rate)
    x = np.convolve(np.bincount(beats, minlength=60 * 360), signal.windows.gaussian(91, 9 if rate > 100 else 4), "same")
    assert_same_beats(find_beats(np.float32(x + RNG.normal(0, 0.02, len(x))), 360).samples, beats)


def test_the_stored_weights_get_as_many_measures_as_there_are():
    stages = detector()
    (found,) = propose_beats([signal.resample_poly(X, 128, 360)[None]], [[NO_SPANS]], stages.spec, stages.first)
    assert beat_features(found.joint).shape == (len(BEATS), feature_count(128)) == (len(BEATS), 246)


def test_a_sudden_onset_is_known_for_as_long_as_its_rate_lasts():
    sudden = onsets(np.repeat([0.8, 0.35, 0.8], [20, 900, 20]))
    gradual = onsets(np.append(np.geomspace(0.8, 0.35, 200), np.full(740, 0.35)))
    np.testing.assert_allclose(sudden[[5, 25, 500, 915]], [[0] * 4, *[[1, 2.4, 1, 2.4]] * 3], atol=1e-6)
    np.testing.assert_allclose(gradual[500], [1, 0.03, 0, 0], atol=0.01)
