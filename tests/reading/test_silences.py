"""A beat a second, but none from the tenth second on for a while. The network's outputs are made up."""

import numpy as np
import pytest

from ecgjax.reading import episodes
from ecgjax.reading.beats.first_stage import Proposals
from ecgjax.reading.beats.silences import beatless_episodes, silences
from ecgjax.signals.spans import merged

FS = 100


def found_in(seconds, *, swing=0.0, loud=(10, 40), noise=(), dead=(), p_waves=(), rhythm=None):
    """The episodes and the spans of noise, in seconds."""
    t = np.arange(40 * FS) / FS
    centres = np.array([second * FS for second in range(1, 40) if not 10 < second < 10 + seconds], float)
    x = swing / 2 * np.sin(2 * np.pi * 5 * t) * (t > loud[0]) * (t < min(loud[1], 10 + seconds))
    x[centres.astype(int)] = 1
    noise, dead, p_waves = (np.array(some, np.int64).reshape(-1, 2) * FS for some in (noise, dead, p_waves))
    outputs = np.ones((len(centres), 1))
    along = {name: np.full(len(t), 0.9 * (name == rhythm)) for name in ("VT", "VF", "activity")}
    found = Proposals(x, FS, centres, outputs, noise, noise[:0], merged([noise, dead]), p_waves, along, 1)
    silent = silences(found, outputs[:, 0] > 0)
    listed = [(e.kind, round(e.start_s), round(e.end_s)) for e in beatless_episodes(found, silent)]
    return listed, (silent.noise / FS).round().tolist()


@pytest.mark.parametrize(("seconds", "expected"), [(2, []), (3, [("pause", 10, 13)]), (6, [("pause", 10, 16)])])
def test_three_seconds_of_small_waves_are_a_pause(seconds, expected):
    assert found_in(seconds, swing=0.3) == (expected, [])


def test_a_pause_lasts_eleven_seconds_on_the_networks_word_and_longer_with_p_waves():
    assert found_in(20, p_waves=[(11, 28)]) == ([("pause", 10, 30)], [])
    assert found_in(20, p_waves=[(11, 24)]) == ([("pause", 10, 24)], [[24, 30]])
    assert found_in(20) == ([("pause", 10, 21)], [[21, 30]])


def test_a_pause_ends_where_the_network_sees_noise():
    assert found_in(20, noise=[(17, 29)]) == ([("pause", 10, 17)], [[17, 29]])


def test_swings_as_tall_as_a_beat_are_noise_and_no_pause():
    assert found_in(8, swing=1) == ([], [[11, 18]])


def test_a_standstill_is_still_a_pause_where_the_patient_then_moves():
    assert found_in(20, swing=1, loud=(20.5, 30), p_waves=[(11, 20)]) == ([("pause", 10, 20)], [[20, 30]])


@pytest.mark.parametrize("doubt", [{"seconds": 9}, {"seconds": 4}, {"seconds": 4, "dead": [(13, 14)]}])
def test_the_networks_noise_is_no_pause(doubt):
    span = [11, 9 + doubt["seconds"]]
    assert found_in(**doubt, noise=[span]) == ([], [span])


@pytest.mark.parametrize("rhythm", ["VT", "VF"])
def test_a_ventricular_rhythm_without_separate_beats_is_never_a_pause(rhythm):
    assert found_in(8, swing=0.3, rhythm=rhythm) == ([(rhythm, 10, 18)], [])


def test_touching_parts_of_vt_are_one_episode_and_touching_pauses_are_two():
    parts = [("VT", 4, 7, 0.6), ("pause", 13, 16, 1), ("VT", 3, 4, 1), ("pause", 10, 13, 1), ("VT", 8, 9, 0.5)]
    assert episodes.in_order([episodes.Episode(*part) for part in parts]) == [
        episodes.Episode(*part)
        for part in [("VT", 3, 7, pytest.approx(0.7)), ("VT", 8, 9, 0.5), ("pause", 10, 13, 1), ("pause", 13, 16, 1)]
    ]
