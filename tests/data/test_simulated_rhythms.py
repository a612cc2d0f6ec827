"""Each simulated rhythm has the timing of its textbook description, and its labels lie on its complexes."""

import numpy as np
import pytest
from scipy.signal import find_peaks

from ecgjax.augment import retiming, rhythms
from ecgjax.augment.beat_waves import beat_offsets
from ecgjax.augment.excerpt import AnnotatedBeats, LabelledExcerpt, dense_beat_labels
from ecgjax.augment.rhythms import AF, VT, N, Plan, S, V
from ecgjax.signals.spans import spans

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
def test_exercise_changes_the_rate_smoothly_and_svt_at_once(seed):
    plan, _, complexes = planned(rhythms.exercise, seed)
    assert (np.abs(np.diff(np.log(np.diff(complexes)))).max() < 0.08, set(plan.classes)) == (True, {N})
    plan, _, _ = planned(rhythms.supraventricular_tachycardia, seed)
    assert plan.rr[plan.classes == S].max() < 0.55 < plan.rr[plan.classes == N].min(initial=1)


@pytest.mark.parametrize("seed", range(8))
def test_in_flutter_each_interval_is_a_whole_number_of_its_cycles(seed):
    plan, _, _ = planned(rhythms.flutter, seed)
    ratios = plan.rr[plan.rhythm == AF] / plan.flutter_cycle[plan.rhythm == AF]
    assert set(ratios.round(9)) <= {2, 3, 4, 5}


@pytest.mark.parametrize("seed", range(8))
def test_three_v_beats_in_a_row_are_a_tachycardia_and_a_single_one_has_its_pause(seed):
    plan, _, _ = planned(rhythms.ventricular_tachycardia, seed)
    assert (plan.classes == V).any()
    for start, stop in spans(plan.classes == V):
        assert set(plan.rhythm[start:stop]) == {VT if stop - start >= 3 else 0}
    plan, _, _ = planned(rhythms.premature_ventricular_beats, seed)
    single = np.flatnonzero(plan.classes == V)
    assert len(single)
    np.testing.assert_allclose(plan.rr[single] + plan.rr[single + 1], 1.6)


@pytest.mark.parametrize("simulate", retiming._SIMULATED | retiming._VENTRICULAR, ids=lambda one: one.__name__)
def test_the_labels_of_a_retimed_resting_ecg_lie_on_its_complexes(simulate, monkeypatch):
    for name in ("_SIMULATED", "_VENTRICULAR"):
        monkeypatch.setattr(retiming, name, {simulate if simulate in getattr(retiming, name) else rhythms.unchanged: 1})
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
        moved = retiming.retimed(excerpt, donors, np.random.default_rng(seed))
        found, marked = find_peaks(np.abs(moved.signal), 0.6)[0], moved.annotated_beats().samples
        inner = [some[(some > 12) & (some < len(moved.signal) - 12)] for some in (found, marked)]
        np.testing.assert_allclose(*inner, atol=1)
