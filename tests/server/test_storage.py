"""What the service keeps, without a service."""

import os
import sqlite3
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgjax import EcgjaxError
from ecgjax.server import limits
from ecgjax.server.failures import Refusal
from ecgjax.server.jobs import Labelled
from ecgjax.server.labels_so_far import LabelsSoFar
from ecgjax.server.span_set import SpanSet
from ecgjax.server.store import Store
from ecgjax.server.stream import Stream
from ecgjax.signals.spans import spans
from tests.server.client import awaited

PLACES = st.integers(0, 30)


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


def new_signal(store, leads=("II",)):
    return store.signal_of(store.create(360, leads))


@given(st.lists(st.tuples(st.booleans(), PLACES, PLACES)), PLACES, PLACES)
def test_a_span_set_agrees_with_a_mask(changes, start, stop):
    found, mask, places = SpanSet(), np.zeros(31, bool), np.arange(31)
    for inside, first, last in changes:
        (found.add if inside else found.remove)(first, last)
        mask[first:last] = inside
    assert (len(found), found.end) == (len(spans(mask)), (mask * (places + 1)).max())
    assert found.gaps(start, stop) == list(map(tuple, spans(~mask & (places >= start) & (places < stop))))
    assert found.last_before(stop) == [None, *map(tuple, spans(mask & (places < stop)))][-1]


def test_the_file_tells_a_zero_and_a_null_from_what_never_came(store):
    signal, piece = new_signal(store, ("I", "II")), np.float32([[0, -0.0], [np.nan, 1]])
    signal.write(3, piece)
    signal.write(3, piece)
    assert signal.received().gaps(0, 6) == [(0, 3), (5, 6)]
    np.testing.assert_array_equal(signal.read(2, 6), [[np.nan] * 2, *piece, [np.nan] * 2])
    with pytest.raises(Refusal, match="sample 4 came before"):
        signal.write(4, np.float32([[2, 1], [5, 5]]))
    assert signal.received().end == 5


def test_a_sample_that_a_crash_left_half_written_is_missing_and_can_be_sent_again(store):
    signal, piece = new_signal(store, ("I", "II")), np.float32([[1, 2], [3, 4]])
    signal.write(0, piece)
    os.truncate(signal.path, 12)
    assert signal.received().end == 1
    signal.write(0, piece)
    np.testing.assert_array_equal(signal.read(0, 2), piece)


@pytest.mark.parametrize("hours", [0.1, 10])
def test_a_new_second_is_labelled_from_as_much_signal_at_any_age(store, hours):
    signal, length = new_signal(store), round(hours * 3600 * 360)
    signal.write(length - 1, np.zeros((1, 1)))
    stream = Stream("", signal, None)
    while stream.has_work:
        stream.take_excerpt()
    awaited(stream.add(length, np.zeros((360, 1))))
    assert (stream.take_excerpt().read, stream.has_work) == ((length - 12 * 360, length + 360), False)


def test_past_the_limit_of_gaps_a_piece_may_only_join_others(store, monkeypatch):
    monkeypatch.setattr(limits, "GAPS", 2)
    stream = Stream("", new_signal(store), None)
    for start in (0, 10, 11):
        awaited(stream.add(start, np.zeros((1, 1))))
    with pytest.raises(EcgjaxError, match="2 gaps, which is the limit"):
        awaited(stream.add(5, np.zeros((1, 1))))


def test_no_stream_opens_past_the_limit_until_one_is_closed(store, monkeypatch):
    monkeypatch.setattr(limits, "OPEN_STREAMS", 2)
    (store.root / "open" / ("a" * 32)).mkdir()  # what a kill left of one that was being opened
    first, _ = (store.create(360, ("II",)) for _ in range(2))
    with pytest.raises(Refusal, match="2 streams are open") as refusal:
        new_signal(store)
    store.close(first, "{}")
    assert (refusal.value.status, new_signal(store).fs) == (429, 360)


def test_idle_streams_and_old_results_go_but_not_for_the_time_that_the_service_was_down(store, monkeypatch):
    idle, busy, closed = (store.create(360, ("II",)) for _ in range(3))
    store.close(closed, "{}")
    store.sweep()
    assert store.result_of(closed)
    later = time.time() + limits.IDLE_SECONDS + 60
    monkeypatch.setattr(time, "time", lambda: later)
    os.utime(store.signal_of(busy).path, (later, later))
    Store(store.root).sweep()
    assert (bool(store.signal_of(idle)), store.result_of(closed)) == (True, None)
    store.sweep()
    assert (store.signal_of(idle), bool(store.signal_of(busy))) == (None, True)


def test_a_sweep_takes_what_a_killed_process_left_and_nothing_else(store):
    abandoned, foreign = store.root / "scratch" / ("a" * 32), store.root / "scratch/notes"
    abandoned.mkdir()
    foreign.mkdir()
    with store.scratch_folder() as in_use:
        Store(store.root).sweep()
        assert (abandoned.exists(), foreign.exists(), in_use.exists()) == (False, True, True)


def test_labels_that_do_not_fit_on_the_disk_change_no_total(tmp_path):
    labels, rows = LabelsSoFar(tmp_path / "labels"), [(sample, "N", "{}") for sample in range(9000)]
    labels._database.execute("PRAGMA max_page_count = 8")
    awaited(labels.put([("a", Labelled((0, 2), rows[:2], [], {}))]))
    with pytest.raises(sqlite3.OperationalError, match="full"):
        awaited(labels.put([("a", Labelled((0, 9000), rows, [], {}))]))
    totals, kept, _ = awaited(labels.read("a", 0))
    assert (totals.labels, totals.labelled_to, kept) == ({"N": 2}, 2, "[{},{}]")
