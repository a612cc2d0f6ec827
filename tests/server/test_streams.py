import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.service import manual_sender
from ecgjax import Recording
from tests.server.client import FS, Client, X, assert_refused, assert_same, locally


def assert_near(beats, table):
    """Provisional labels are those of the final ones' beats, once each, and nearly all the same."""
    assert [beat["sample"] for beat in beats] == pytest.approx(list(table["sample"]), abs=10)
    assert (table["label"] == [beat["label"] for beat in beats]).mean() > 0.9


def test_pieces_in_any_order_and_twice_close_to_exactly_a_local_run(client, service, predictor):
    stream, starts = client.open(), np.random.default_rng(0).permutation(np.tile(np.arange(0, len(X), 500), 2))
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda start: Client(service.url).add(stream, X, start, start + 700), starts))
        first, second = threads.map(lambda _: Client(service.url).ok("POST", f"{stream}/close"), range(2))
    assert_same(first, locally(predictor, X))
    assert (first["provisional"], first["missing"], first["length"]) == (False, [], len(X))
    assert first == second == client.ok("POST", f"{stream}/close") == client.ok("GET", stream)
    assert_refused(client.put(f"{stream}/samples/0", json=[1]), 409, "closed")
    assert not list(service.store.glob(f"*/{stream[-32:]}/signal"))
    assert client.delete(stream).status_code == 204
    assert_refused(client.get(stream), 404, "no such stream")


def test_a_stream_says_what_is_missing_and_what_never_comes_is_a_gap(client, predictor):
    stream, x = client.open(), X.copy()
    x[15000:15100] = np.nan
    for start, stop in ((360, 5000), (6000, 24000)):
        client.add(stream, x, start, stop)
    assert client.ok("GET", stream)["missing"] == [[0, 360], [5000, 6000]]
    assert client.ok("GET", f"{stream}?since=5500")["missing"] == [[5500, 6000]]
    assert client.ok("GET", f"{stream}/samples/5999?count=2") == [None, pytest.approx(X[6000])]
    assert_refused(client.post(f"{stream}/close?length=100"), 409, "up to 24,000")
    final = client.ok("POST", f"{stream}/close?length={len(x)}")
    x[:360] = x[5000:6000] = x[24000:] = np.nan
    assert_same(final, locally(predictor, x))
    assert final["missing"] == [[0, 360], [5000, 6000], [24000, len(x)]]


def test_a_piece_may_start_with_a_byte_order_mark_as_windows_writes_it(client):
    assert client.ok("PUT", f"{client.open()}/samples/0", data="[1, 2]\r\n".encode("utf-8-sig")) == {"length": 2}


def test_a_piece_that_contradicts_is_refused_whole(client):
    stream = client.open()
    client.add(stream, X, 10, 20)
    assert_refused(client.put(f"{stream}/samples/0", json=[9] * 30), 409, "sample 10")
    state = client.ok("GET", stream)
    assert (state["missing"], state["length"]) == ([[0, 10]], 20)


def test_labels_so_far_trail_the_signal_and_a_late_piece_gets_them_too(client, predictor):
    stream, table, late = client.open(), locally(predictor, X).table, 9
    for second in range(0, 36, 3):
        if second != late:
            length = client.add(stream, X, second * FS, (second + 3) * FS)["length"]
            state = client.when(stream, lambda state, length=length: state["labelled_to"] > length - 2 * FS)
    assert state["provisional"]
    assert not [beat for beat in state["beats"] if late < beat["time_s"] < late + 3]
    client.add(stream, X, late * FS, (late + 3) * FS)
    state = client.when(stream, lambda new: len(new["beats"]) > len(state["beats"]))
    assert_near(state["beats"], table[table["sample"] < state["labelled_to"]])
    summary, samples = state["summary"], [beat["sample"] for beat in state["beats"]]
    assert +Counter(summary["counts"]) == Counter(beat["label"] for beat in state["beats"])
    assert summary["beats"] == len(samples)
    assert summary["heart_rate"]["mean"] == pytest.approx(60 * FS / np.diff(samples).mean(), rel=0.01)
    assert client.ok("GET", f"{stream}?since={samples[-3]}")["beats"] == state["beats"][-3:]


def test_streams_of_other_rates_and_of_rubbish_share_a_batch_without_harm(client, predictor):
    rng = np.random.default_rng(0)
    rubbish = [np.zeros(9000), np.full(9000, np.nan), rng.choice([-1e10, 1e10], 9000), rng.normal(0, 1e-40, 9000)]
    others = [(client.open(fs), x) for x in rubbish for fs in (20, 1000.5)]
    good = [(client.open(FS // step), X[: 25 * FS : step], FS // step) for step in (1, 3)]
    for stream, x, *_ in others + good:
        client.add(stream, x)
    for stream, x, fs in good:
        state, table = client.when(stream, lambda state: state["beats"]), locally(predictor, x, fs).table
        assert_near(state["beats"], table[table["sample"] < state["labelled_to"]])
    for stream, x in others:
        assert client.ok("POST", f"{stream}/close")["length"] == len(x)


def test_a_stream_that_is_too_short_to_close_stays_open(client):
    stream = client.open()
    assert_refused(client.post(f"{stream}/close"), 422, "no samples")
    client.add(stream, X, 0, 100)
    assert_refused(client.post(f"{stream}/close"), 422, "too short")
    client.add(stream, X, 100, 3600)
    assert client.ok("POST", f"{stream}/close")["beats"]


@pytest.mark.parametrize(
    ("offset", "body", "cause"),
    [
        (0, "[]", "at least 1 item"),
        (0, "[1, NaN]", "item 1"),
        (0, "[1e39]", "item 0"),
        (0, '[1, 2, "3"]', "item 2"),
        (0, "[true]", "item 0"),
        (0, "[[1, 2]]", "item 0"),
        (0, '{"samples": [1]}', "Send a JSON list"),
        pytest.param(0, "[" * 100_000, "JSON", id="nested"),
        pytest.param(0, "[" + "0," * 1_000_000 + "0]", "1,000,000", id="long"),
        (0, b"\xff\xfe", "JSON"),
        (-1, "[1]", "offset"),
        ("1e3x", "[1]", "offset"),
        (10**30, "[1]", "offset"),
        (14 * 86400 * FS, "[1]", "its limit is 435,456,000"),
        (3 * 86400 * FS, "[1]", "would lack"),
    ],
)
def test_a_bad_piece_is_refused_with_its_cause_and_takes_no_room(client, service, offset, body, cause):
    stream = client.open()
    assert_refused(client.put(f"{stream}/samples/{offset}", data=body), 422, cause)
    assert (service.store / "open" / stream[-32:] / "signal").stat().st_size == 0


@pytest.mark.parametrize("body", ["", "{}", '{"fs": 0}', '{"fs": 1e9}', '{"fs": NaN}', '{"fs": 360, "\\ud800": 1}'])
def test_a_stream_needs_a_rate(client, body):
    assert_refused(client.post("/v1/streams", data=body), 422, "Send the sampling rate")


@pytest.mark.parametrize("name", ["0" * 32, "%2e%2e%00", "..%5Copen", "x" * 5000], ids=range(4))
def test_an_unknown_id_is_not_found(client, name):
    assert_refused(client.get(f"/v1/streams/{name}"), 404, "no such stream")


def test_the_manuals_sender_gets_the_local_labels_over_a_link_that_loses_a_third(service, predictor):
    x, replay = X[: 20 * FS + 7], manual_sender().replay
    assert_same(replay(service.url, x, FS, 0.3, math.inf), locally(predictor, x))
    assert replay(service.url, x, FS, 0.3, math.inf, mend=False)["missing"]


def test_a_piece_of_too_many_values_is_refused_without_being_parsed(client):
    """Its last character is no JSON, which a parser would have named."""
    answer = client.put(f"{client.open()}/samples/0", data=b"[" + b"0," * 16_000_000 + b"?")
    assert_refused(answer, 422, "more than the limit of 1,000,000 values")


def test_head_gives_the_headers_of_get_and_no_body(client):
    for path in ("/", "/health", client.open()):
        head, get = client.head(path), client.get(path)
        assert (head.status_code, head.content, head.headers["Content-Length"]) == (200, b"", str(len(get.content)))
    assert (client.head("/v1/streams").status_code, client.post("/health").headers["Allow"]) == (405, "GET, HEAD")


def test_a_stream_of_two_leads_is_labelled_from_the_one_that_is_there(client, predictor):
    x, table = np.column_stack([X, -0.5 * X]), locally(predictor, X).table
    x[20 * FS : 45 * FS, 0] = np.nan
    stream = "/v1/streams/" + client.ok("POST", "/v1/streams", json={"fs": FS, "leads": ["II", "V1"]})["id"]
    assert_refused(client.put(f"{stream}/samples/0", json=[1, 2]), 422, "each sample a list of the leads II, V1")
    client.add(stream, x)
    state = client.when(stream, lambda state: state["beats"] and state["beats"][0]["time_s"] < 2)
    assert_near(state["beats"], table[table["sample"] < state["labelled_to"]])
    assert_same(
        client.ok("POST", f"{stream}/close"), predictor(Recording(x, float(FS), ("II", "V1")), None, None, None, "")
    )


@pytest.mark.parametrize(
    ("leads", "cause"), [(["II", "II"], "twice"), (["II", "RESP"], "RESP is not"), ([], "leads"), (["I"] * 13, "12")]
)
def test_leads_that_cannot_be_a_streams_are_refused(client, leads, cause):
    assert_refused(client.post("/v1/streams", json={"fs": FS, "leads": leads}), 422, cause)
