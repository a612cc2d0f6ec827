from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from ecgjax.reading import episodes, rhythm
from ecgjax.reading.beats.calibration import fitted
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.review import Review
from ecgjax.reading.unreadable import Unreadable
from ecgjax.signals.spans import NO_SPANS

TIMES = np.arange(200) + 0.5


def beats(samples, p, af=0.0):
    readable = Unreadable({"gap": NO_SPANS}, samples[-1] + 80)
    return Beats(100, samples, p, np.full(len(p), af), readable, NO_SPANS, NO_SPANS, [NO_SPANS], [])


def af_spans(p, readable=((0, 200),)):
    return episodes.spans_of(rhythm.atrial_fibrillation(TIMES, p, np.array(readable)), "AF").tolist()


def test_af_outlasts_a_few_doubtful_beats_and_a_few_beats_start_none():
    p = np.full(200, 0.01)
    p[20:24] = p[100:160] = 0.99
    p[130:133] = 0.01
    assert af_spans(p) == [[100, 160]]


@pytest.mark.parametrize(("resumes", "expected"), [(105, [[0, 200]]), (140, [[0, 100], [140, 200]])])
def test_af_goes_on_through_a_short_unreadable_span_only(resumes, expected):
    assert af_spans(np.full(200, 0.9), [(0, 100), (resumes, 200)]) == expected


@given(st.lists(st.floats(-3.9, 3.9), min_size=1, max_size=9))
def test_no_course_of_af_is_likelier_than_the_one_that_is_taken(evidence):
    def worth(course):
        return np.dot(course, evidence) - 2 * np.count_nonzero(np.diff(course))

    course = rhythm._likeliest_course(np.array(evidence), 2)
    assert worth(course) == pytest.approx(max(map(worth, product([0, 1], repeat=len(evidence)))), abs=1e-4)


def test_vt_is_three_fast_v_beats_with_nothing_unseen_between():
    ventricular = np.array(list("VVNVVVNVVVNVVV")) == "V"
    times = np.cumsum([0.4] * 8 + [0.7] * 2 + [0.4] * 4)
    known = np.arange(13) != 12
    assert rhythm.ventricular_runs(ventricular, known).tolist() == [[3, 5], [7, 9]]
    found = rhythm.ventricular_tachycardia(times, np.where(ventricular, 0.9, 0.1), known)
    assert episodes.spans_of(found, "VT").tolist() == [[times[3], times[5]]]


@pytest.mark.parametrize(("doubted", "labels"), [(0.35, "NNVVVVNN"), (0.1, "NNVNVVNN")])
def test_a_beat_that_may_well_be_v_does_not_break_a_run_but_alone_is_normal(doubted, labels):
    v = np.array([doubted, 0, 0.9, doubted, 0.9, 0.9, 0, 0])
    p, samples = np.column_stack([0 * v, 1 - v, 0 * v, v]), np.cumsum([80, 80, 40, 40, 40, 40, 80, 80])
    found = rhythm.rhythm_of(Review.of_nothing(beats(samples, p)))
    assert "".join(found.labels) == labels
    assert [episode.kind for episode in found.episodes] == ["VT"] * ("VVV" in labels)


def test_calibration_undoes_overconfidence_and_ignores_a_stage_that_knows_nothing():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 1, (20_000, 3))
    true = (logits + rng.gumbel(size=logits.shape)).argmax(1)
    stage_probabilities = special.softmax([2 * logits + [1, 0, 0], rng.normal(size=logits.shape)], -1)
    # A third of the labels are unknown, and a third only say whether the class is the first.
    labels = np.choose(np.arange(len(true)) % 3, [0, 1 << true, np.where(true, 0b110, 1)]).astype(np.uint8)
    calibration = fitted(stage_probabilities, labels)
    assert calibration.weights == pytest.approx((0.5, 0), abs=0.04)
    assert np.abs(calibration(stage_probabilities) - special.softmax(logits, -1)).mean() < 0.01


@pytest.mark.parametrize(
    ("rr", "s", "expected"),
    [
        (0.35, [0.02] * 10 + [0.95] * 8 + [0.4] * 3 + [0.95] * 9 + [0.02] * 10, [(10, 29)]),
        (0.35, [0.02] * 10 + [0.99] * 7 + [0.02] * 10, []),
        (0.7, [0.99] * 40, []),
    ],
    ids=["through doubt", "too short", "too slow"],
)
def test_svt_is_eight_or_more_fast_s_beats(rr, s, expected):
    s = np.array(s)
    found = rhythm.supraventricular_tachycardia(rr * np.arange(len(s)), s, 1 - s, np.ones(len(s) - 1, bool))
    assert [(round(one.start_s / rr), round(one.end_s / rr)) for one in found] == expected


@pytest.mark.parametrize(("rr", "labels"), [(59, "N" * 10), (40, "NNNNNVVVVV")], ids=["in step", "early and fast"])
def test_doubtful_wide_beats_at_the_sinus_rate_are_a_block_and_no_vt(rr, labels):
    v = np.repeat([0, 0.65], 5)
    found = rhythm.rhythm_of(
        Review.of_nothing(beats(np.cumsum([59] * 5 + [rr] * 5), np.column_stack([0 * v, 1 - v, 0 * v, v])))
    )
    assert ("".join(found.labels), len(found.episodes)) == (labels, int("V" in labels))
    assert (found.sources == "episode").tolist() == [False] * 5 + ["V" not in labels] * 5


@pytest.mark.parametrize(("says", "labels", "kinds"), [(0.95, "NNNVNNN", ["AF"]), (0.002, "NNNNNNN", [])])
def test_the_statement_model_tips_what_the_detector_doubts_and_changes_no_probability(says, labels, kinds):
    v = np.array([0, 0, 0, 0.45, 0, 0, 0])
    doubted = beats(np.arange(1, 8) * 120, p := np.column_stack([0 * v, 1 - v, 0 * v, v]), af=0.4)
    found = rhythm.rhythm_of(Review.of_nothing(doubted), {"AFIB": says, "AFLT": 0, "PVC": says, "PAC": 0})
    assert ("".join(found.labels), [episode.kind for episode in found.episodes]) == (labels, kinds)
    assert p[3].tolist() == [0, 0.55, 0, 0.45]


def test_svt_does_not_reach_across_af():
    found = beats(np.arange(1, 121) * 40, np.tile([0, 0.01, 0.99, 0], (120, 1)))
    episodes = rhythm.rhythm_of(replace(Review.of_nothing(found), af=np.array([[20.1, 21.9]]))).episodes
    assert [episode.kind for episode in episodes] == ["SVT", "AF", "SVT"]
    assert all(a.end_s <= b.start_s for a, b in pairwise(episodes))
