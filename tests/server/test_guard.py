"""Who may ask, and what happens past a limit."""

import asyncio
import http.client
import socket

import pytest
from starlette.requests import Request

from ecgjax.server import limits
from ecgjax.server.bodies import limited
from ecgjax.server.failures import Refusal
from ecgjax.server.guard import Guard
from tests.kit import finish, start
from tests.server.client import assert_refused, awaited

TOKEN = "sixteen-letters-"


def through_guard(app, path="/v1/streams", **headers):
    """The status that the guard of a service with a token answers with."""
    sent = []

    async def send(message):
        sent.append(message)

    scope = {
        "type": "http",
        "path": path,
        "headers": [(key.encode(), value.encode()) for key, value in headers.items()],
    }
    awaited(Guard(app, TOKEN)(scope, None, send))
    return sent[0]["status"]


async def agreeing(scope, receive, send):
    await send({"type": "http.response.start", "status": 200, "headers": []})


def test_it_listens_on_loopback_and_takes_its_own_pages_requests(client, service):
    assert service.url.startswith("http://127.0.0.1:")
    for host in (service.url.removeprefix("http://"), "localhost:8000", "[::1]:8000"):
        headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        assert client.ok("GET", "/health", headers=headers) == {"ready": True, "model": "raw-signal"}


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ({"Host": "site.example"}, "Host"),
        ({"Host": "127.0.0.1.site.example:8000"}, "Host"),
        ({"Origin": "https://site.example"}, "another site"),
        ({"Origin": "null"}, "another site"),
        ({"Origin": "http://127.0.0.1:1"}, "another site"),
        ({"Sec-Fetch-Site": "cross-site"}, "another site"),
    ],
)
def test_foreign_hosts_and_other_sites_pages_are_refused(client, headers, cause):
    assert_refused(client.post("/v1/streams", json={"fs": 360}, headers=headers), 403, cause)


def test_with_a_token_only_the_page_and_health_are_open():
    given = ("", TOKEN, f"Bearer {TOKEN}x", "Bearer \xe9", f"Bearer {TOKEN}")
    assert [through_guard(agreeing, host="lab.example", authorization=one) for one in given] == [401] * 4 + [200]
    assert [through_guard(agreeing, path) for path in ("/", "/health", "/v1/predict")] == [200, 200, 401]


def test_a_fault_is_logged_without_its_message(caplog):
    name = "Jane Roe"

    async def failing(scope, receive, send):
        raise KeyError(name)

    assert through_guard(failing, "/") == 500
    assert ("KeyError" in caplog.text, name in caplog.text) == (True, False)


@pytest.mark.parametrize(("token", "cause"), [("", "needs a token"), ("short", "16 or more")])
def test_another_address_needs_a_token_before_anything_listens(cli, monkeypatch, token, cause):
    monkeypatch.setenv("ECGJAX_TOKEN", token)
    monkeypatch.delattr(socket, "create_server")
    outcome = cli("serve", "--host", "0.0.0.0", "--store", "store")
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err


@pytest.mark.slow
def test_a_port_in_use_and_a_missing_run_are_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        in_use = finish(start("serve", "--port", taken.getsockname()[1], "--store", "store"))
    no_run = finish(start("serve", "--port", 0, "--run", "nowhere", "--store", "store"))
    for outcome, cause in ((in_use, "cannot listen"), (no_run, "nowhere")):
        assert (outcome.status, cause in outcome.err, "Traceback" in outcome.err) == (2, True, False), outcome.err


def test_a_body_that_claims_too_much_is_refused_before_it_is_sent(client, service):
    for method, path in (("POST", "/v1/predict"), ("PUT", f"{client.open()}/samples/0"), ("POST", "/v1/streams")):
        connection = http.client.HTTPConnection(service.url.removeprefix("http://"), timeout=20)
        connection.request(method, path, headers={"Content-Length": limits.UPLOAD_BYTES + 1})
        answer = connection.getresponse()
        assert (answer.status, b"over the limit" in answer.read()) == (413, True)
        connection.close()


def test_a_body_that_states_no_length_is_refused_at_the_limit(client):
    assert_refused(client.post("/v1/streams", data=iter([b" " * 1000] * 5)), 413, "4,096 bytes")


def test_a_body_that_stands_still_is_given_up(monkeypatch):
    monkeypatch.setattr(limits, "SILENT_SECONDS", 0.01)
    request = Request({"type": "http", "headers": []}, lambda: asyncio.sleep(60))
    with pytest.raises(Refusal, match="nothing of the body came"):
        awaited(limited(request, 10, "").body())
