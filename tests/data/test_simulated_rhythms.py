"""A simulated rhythm has its textbook timing, and a replayed one its own. The labels of both lie on the complexes."""

import numpy as np
import pytest
import wfdb
from scipy.signal import find_peaks

from ecgjax.augment import replay, retiming, rhythms
from ecgjax.augment.beat_waves import beat_offsets
from ecgjax.augment.excerpt import AnnotatedBeats, LabelledExcerpt, dense_beat_labels
from ecgjax.augment.replay import replayed
from ecgjax.augment.rhythms import AF, OTHER, VT, N, Plan, S, V
from ecgjax.augment.sequences import BeatSequence, Sequences, recorded_sequences
from ecgjax.config.sections import DataSettings
from ecgjax.signals.spans import run_lengths

FS = 128


def planned(simulate, seed):
    """With the times of its P waves and of its complexes."""
    plan = Plan.unchanged(np.arange(200), np.full(200, 0.8), np.full(200, N, np.uint8), np.zeros(200, np.uint8))
    simulate(plan, np.random.default_rng(seed))
    return plan, np.cumsum(plan.rr), (np.cumsum(plan.rr) + plan.delay)[~plan.blocked]


@pytest.mark.parametrize("seed", range(8))
def test_in_block_the_p_waves_keep_their_pace_and_no_beat_is_ectopic(seed):
    for simulate in (rhythms.second_degree_block, rhythms.complete_block):
        plan, p_waves, complexes = planned(simulate, seed)
        assert (np.ptp(np.diff(p_waves)) < 1e-9, set(plan.classes[~plan.blocked])) == (True, {N})
        assert len(complexes) < len(p_waves)
        assert np.diff(complexes).min() > 0.5


@pytest.mark.parametrize("seed", range(8))
def test_exercise_changes_the_rate_smoothly(seed):
    plan, _, complexes = planned(rhythms.exercise, seed)
    assert (np.abs(np.diff(np.log(np.diff(complexes)))).max() < 0.08, set(plan.classes)) == (True, {N})


@pytest.mark.parametrize("seed", range(8))
def test_in_flutter_each_interval_is_a_whole_number_of_its_cycles(seed):
    plan, _, _ = planned(rhythms.flutter, seed)
    ratios = plan.rr[plan.rhythm == AF] / plan.flutter_cycle[plan.rhythm == AF]
    assert set(ratios.round(9)) <= {2, 3, 4, 5}


def sequence(symbols, in_af=()):
    """An ectopic beat comes after 0.45 s, and a normal one after 0.8 s. A `?` comes after a gap."""
    classes = np.array([{"S": S, "V": V}.get(symbol, N) for symbol in symbols], np.uint8)
    rr = np.select([np.array(list(symbols)) == "?", classes == N], [60, 0.8], 0.45)
    return BeatSequence(rr, classes, np.where(np.isin(np.arange(len(rr)), in_af), AF, OTHER).astype(np.uint8))


ECTOPIC = sequence("N" * 8 + "VNNSNN" + "S" * 9 + "NNVVVN" + "N" * 70, range(40, 90))


def test_rare_events_are_drawn_often_and_no_stretch_crosses_a_gap():
    day = Sequences([sequence("N" * 5000 + "?NN" + "S" * 12 + "N" * 5000 + "?" + "V" * 20 + "?" + "N" * 99)])
    drawn = [day.draw(50, np.random.default_rng(seed)) for seed in range(200)]
    assert {len(one.rr) for one in drawn} == {50}
    assert max(one.rr.max() for one in drawn) == 0.8
    assert 0.6 < np.mean([S in one.classes for one in drawn]) < 0.95


@pytest.mark.parametrize("seed", range(12))
def test_a_replay_keeps_the_timing_and_gives_each_class_its_waves(seed, monkeypatch):
    monkeypatch.setattr(replay, "_SUSTAINED_FRACTION", 0)
    plan = replayed(np.arange(5), ECTOPIC, True, np.random.default_rng(seed))
    assert np.ptp(plan.rr / ECTOPIC.rr) < 1e-9
    assert (plan.classes[ECTOPIC.classes == V] == V).all()
    assert set(plan.classes[ECTOPIC.classes == S]) in ({S}, {V})
    np.testing.assert_array_equal(plan.donor >= 0, plan.classes == V)
    np.testing.assert_array_equal(plan.f_waves > 0, ECTOPIC.rhythm == AF)
    assert plan.rhythm[[8, 24, 25, 26, 27, 28]].tolist() == [OTHER, OTHER, VT, VT, VT, OTHER]
    assert (plan.p_gain[:8] == 1).all()
    assert V not in replayed(np.arange(5), ECTOPIC, False, np.random.default_rng(seed)).classes


@pytest.mark.parametrize("seed", range(6))
def test_a_steady_atrial_run_is_sustained_and_an_irregular_one_may_be_af(seed, monkeypatch):
    monkeypatch.setattr(replay, "_SUSTAINED_FRACTION", 1)
    run, rng = sequence("N" * 100 + "S" * 10 + "N" * 100), np.random.default_rng(seed)
    plan = replayed(np.arange(5), run, False, rng)
    assert (len(plan), 20 <= run_lengths(plan.classes == S).max() <= 80) == (210, True)
    assert plan.rr[plan.classes == S].max() < 0.76 * plan.rr[plan.classes == N].min()
    run.rr[100:110:2] = 0.3
    plan = replayed(np.arange(5), run, False, rng)
    assert (set(plan.classes[100:110]), set(plan.rhythm[100:110]), S in plan.classes) == ({N | S}, {OTHER | AF}, False)


def test_ltafdb_gives_its_beats_and_rhythms_without_signals(tmp_path):
    (folder := tmp_path / "ltafdb").mkdir()
    (folder / "00.hea").write_text("00 1 128 1000\n00.dat 16 200/mV 0 0 0 0 0 ECG\n")
    marks = {"sample": np.array([1, 64, 192, 256, 300, 320, 448]), "symbol": list("+NNA+VQ")}
    wfdb.wrann("00", "atr", **marks, aux_note=["(N", "", "", "", "(AFIB", "", ""], write_dir=str(folder))
    (found,) = recorded_sequences(DataSettings(name="mitdb", path=str(tmp_path)))
    assert (found.rr.tolist(), found.classes.tolist()) == ([1, 1, 0.5, 0.5, 0], [N, N, S, V, 0])
    assert found.rhythm.tolist() == [OTHER] * 3 + [AF] * 2


@pytest.mark.parametrize(
    "simulate", [*retiming._SIMULATED, rhythms.idioventricular_rhythm, replayed], ids=lambda one: one.__name__
)
def test_the_labels_of_a_retimed_resting_ecg_lie_on_its_complexes(simulate, monkeypatch):
    monkeypatch.setattr(retiming, "_SIMULATED", {simulate: 1})
    monkeypatch.setattr(retiming, "_REPLAYED_FRACTION", simulate is replayed)
    monkeypatch.setattr(retiming, "_ABERRANT_FRACTION", 0)
    monkeypatch.setattr(retiming, "_donated", lambda _, donors, *__: donors)  # two opposite ones have no one peak
    monkeypatch.setattr(retiming, "_change_heights", lambda *_: None)
    monkeypatch.setattr(retiming, "_WIDENED_FRACTION", 0.5)
    peaks = np.arange(60, 10 * FS - 50, 100)
    since = (np.arange(10 * FS)[:, None] - peaks) / FS
    waves = (0.1, -0.16, 0.02), (1, 0, 0.02), (0.1, 0.24, 0.04)
    x = sum(height * np.exp(-(((since - at) / width) ** 2)).sum(1) for height, at, width in waves)
    labels = dense_beat_labels(AnnotatedBeats(peaks, np.full(len(peaks), N, np.uint8)), len(x), FS)
    excerpt = LabelledExcerpt(np.float32(x), FS, labels, *np.zeros((2, len(x)), np.uint8))
    donors = 2 * np.exp(-((beat_offsets(FS)[None] / 0.04) ** 2))
    for seed in range(3):
        moved = retiming.retimed(excerpt, donors, Sequences([ECTOPIC]), np.random.default_rng(seed))
        found, marked = find_peaks(np.abs(moved.signal), 0.6)[0], moved.annotated_beats().samples
        inner = [some[(some > 12) & (some < len(moved.signal) - 12)] for some in (found, marked)]
        np.testing.assert_allclose(*inner, atol=1)


@pytest.mark.parametrize("seed", range(4))
def test_an_aberrant_beat_starts_as_the_patients_own_and_only_early_atrial_beats_are_so(seed):
    plan = Plan.unchanged(np.arange(4), np.array([0.8, 0.35, 0.8, 0.75]), np.uint8([N, S, N, S]), np.zeros(4, np.uint8))
    offsets = beat_offsets(FS)
    own = np.tile(np.exp(-((offsets / 0.02) ** 2)), (4, 1))
    complexes = own.copy()
    retiming._conduct_aberrantly(complexes, plan, np.exp(-((offsets / 0.05) ** 2)), FS, np.random.default_rng(seed))
    assert (np.abs(complexes - own).max(1) > 0.05).tolist() == [False, True, False, False]
    np.testing.assert_array_equal(complexes[:, offsets < -0.01], own[:, offsets < -0.01])
