"""The detector reads all ECG leads, moment by moment, and a long recording in chunks."""

import numpy as np
import pytest

import ecgjax
from ecgjax import Recording
from ecgjax.datasets.simulated import simulate
from ecgjax.evaluation.matching import match
from ecgjax.reading.beats.found import Beats, joined
from ecgjax.reading.episodes import Episode
from ecgjax.reading.unreadable import Unreadable
from ecgjax.signals.chunks import Chunk
from ecgjax.signals.spans import NO_SPANS
from tests.kit import detector, twelve_leads, with_lead, write_record

FS = 360
ONE, MARKS = simulate(1, 360)
RNG = np.random.default_rng(0)
TWO = np.float32(ONE.signal * [1, -0.4] + RNG.normal(0, 0.005, (len(ONE.signal), 2)))
FAULTS = {"gap": np.nan, "flat": 0.0, "hiss": RNG.normal(0, 0.01, 60 * FS), "noise": RNG.normal(0, 2, 60 * FS)}


def assert_finds(table, beats):
    assert len(table) == len(beats)
    assert (match(beats, table["sample"].to_numpy(), 0.1 * FS) >= 0).all()


@pytest.mark.parametrize("fault", FAULTS)
def test_where_one_lead_is_lost_the_other_is_read(fault):
    x = TWO.copy()
    x[130 * FS : 190 * FS, 0] = x[250 * FS : 310 * FS, 1] = FAULTS[fault]
    result = ecgjax.predict(Recording(x, FS, ("MLII", "V1")))
    assert_finds(result.table, MARKS.samples)
    assert (result.table["label"] == ecgjax.predict(ONE).table["label"]).mean() > 0.99
    assert (result.summary["lead"], result.summary["unreadable"]) == ("MLII", [])
    lost = {one["lead"]: one["left_out_s"] for one in result.summary["leads_read"]}
    assert lost == pytest.approx({"MLII": 60, "V1": 60}, abs=6)


def test_only_where_all_leads_are_lost_is_a_span_unreadable():
    x = TWO.copy()
    x[30 * FS : 60 * FS, 0], x[50 * FS : 80 * FS, 1] = np.nan, np.nan
    (span,) = ecgjax.predict(Recording(x, FS, ("MLII", "V1"))).summary["unreadable"]
    assert (span["start_s"], span["end_s"], span["reason"]) == (50, 60, "gap")


def test_a_named_lead_is_read_alone():
    x = TWO.copy()
    x[130 * FS : 190 * FS, 0] = 0
    summary = ecgjax.predict(write_record(".", "two", x, FS, ["MLII", "V1"]), lead="MLII").summary
    assert [one["lead"] for one in summary["leads_read"]] == ["MLII"]
    assert summary["unreadable_s"] == pytest.approx(60, abs=2)


def test_channels_that_are_no_ecg_and_leads_that_repeat_others_are_not_read():
    with_pulse = Recording(TWO, FS, ("MLII", "PLETH"))
    each = with_pulse, twelve_leads(seconds=200, fs=250), twelve_leads(), with_lead(twelve_leads(), "V1", np.zeros_like)
    *read, faulty = [[one["lead"] for one in ecgjax.predict(recording).summary["leads_read"]] for recording in each]
    assert read == [["MLII"], ["II", "I", "V1", "V2", "V3", "V4", "V5", "V6"], ["II", "V1", "V5"]]
    assert (faulty[:2], len(faulty), "V1" in faulty) == (["II", "V5"], 3, False)


def test_the_page_shows_the_lead_that_was_read(visit):
    x = TWO.copy()
    x[120 * FS : 240 * FS, 0] = 0
    page = visit(ecgjax.predict(Recording(x, FS, ("MLII", "V1")), out="out").report)
    for time, lead in (("0:00:10", "Lead MLII."), ("0:02:30", "Lead V1."), ("0:03:50", "Lead V1, then MLII.")):
        page.fill("#time", time)
        page.press("#time", "Enter")
        page.wait_for_function(f"document.getElementById('scale').textContent.startsWith('{lead}')")
    assert "Lead MLII was left out in favour of cleaner ones" in page.inner_text("body")


@pytest.mark.parametrize("fs", [360, 256.3])
def test_chunks_give_the_beats_and_spans_of_the_whole(monkeypatch, fs):
    x = np.float32(np.interp(np.arange(0, 360, 1 / fs), np.arange(len(TWO)) / FS, TWO[:, 0]))
    x[round(170 * fs) : round(190 * fs)] = np.nan
    whole = detector()(x, fs)
    monkeypatch.setattr("ecgjax.signals.chunks._SECONDS", 45)
    monkeypatch.setattr("ecgjax.signals.chunks._MARGIN_SECONDS", 40)
    chunked = detector()(x, fs)
    np.testing.assert_allclose(chunked.samples, whole.samples, atol=1)
    np.testing.assert_allclose(chunked.unreadable.spans, whole.unreadable.spans, atol=0.1 * fs)
    assert (chunked.probabilities.argmax(1) == whole.probabilities.argmax(1)).mean() > 0.99


@pytest.mark.parametrize(("first", "second"), [(999, 1000), (1000, 999)], ids=["on both sides", "on neither"])
def test_a_beat_and_an_episode_at_a_seam_count_once(first, second):
    def found(beats, episode):
        rows = np.zeros(len(beats))
        return Beats(
            100,
            np.array(beats),
            rows,
            rows,
            Unreadable({}, 1200),
            NO_SPANS,
            NO_SPANS,
            [],
            [Episode("VF", *episode, 0.9)],
        )

    each = [found([900, first, 1100], (9.5, 10.5)), found([100, second - 800, 300], (1.5, 2.5))]
    whole = joined(each, [Chunk(0, 0, 1000, 1200), Chunk(800, 1000, 2000, 2000)])
    assert (whole.samples.tolist(), whole.episodes) == (
        [900, first if first < 1000 else second, 1100],
        [Episode("VF", 9.5, 10.5, 0.9)],
    )
