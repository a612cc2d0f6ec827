"""Services that the tests start, kill and start again, with other models too."""

import gzip
import resource
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import ecgjax
from benchmarks.service import Service
from ecgjax.config.sections.models import OUTSIDE_MODELS
from ecgjax.datasets.simulated import simulate
from ecgjax.workflows.predictor import Predictor
from tests.kit import ON_RECORDINGS, TINY, finish, flags, start, write_record
from tests.models.test_plugins import PLUGIN
from tests.server.client import FS, Client, X, as_text, assert_refused, assert_same, locally, wait_for

pytestmark = pytest.mark.slow


def have_ended(processes):
    return all(not process.is_running() or process.status() == psutil.STATUS_ZOMBIE for process in processes)


def workers_of(service):
    return [one for one in service.processes() if "spawn_main" in str(one.cmdline())]


def upload_under_way(service, thread):
    """Its workers are stopped, so that it cannot be answered. The future gives the answer."""
    for worker in workers_of(service):
        worker.suspend()
    answer = thread.submit(Client(service.url).upload, ("a.csv", as_text(X)), fs=FS)
    wait_for(lambda: list(service.store.rglob("a.csv")))
    time.sleep(0.5)
    return answer


def test_an_upload_outlives_a_killed_worker_and_is_told_when_the_service_stops(tmp_path):
    with ThreadPoolExecutor(1) as thread, Service(tmp_path) as service:
        answer = upload_under_way(service, thread)
        for worker in workers_of(service):
            worker.kill()
        assert answer.result().json()["beats"]
        wait_for(lambda: Client(service.url).get("/health").ok)
        answer = upload_under_way(service, thread)
        service.process.terminate()
        assert_refused(answer.result(), 503, "the service is stopping")
    assert "Traceback" not in service.log.read_text()


def test_a_full_disk_gives_507_loses_nothing_and_takes_no_streams_place(tmp_path):
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux, to limit the size of another process's files")

    def limit_files(size):
        for process in service.processes():
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with Service(tmp_path) as service:
        client = Client(service.url)
        stream = client.open()
        client.add(stream, X, 0, 4000)
        limit_files(0)
        for answer in (
            client.post("/v1/streams", json={"fs": FS}),
            client.put(f"{stream}/samples/4000", json=[0.1]),
            client.post(f"{stream}/close"),
            client.upload(("a.csv", as_text(X)), fs=FS),
        ):
            assert_refused(answer, 507, "cannot use its disk")
        assert [path.name for path in service.store.glob("open/*")] == [stream[-32:]]
        limit_files(50_000)  # enough for a packed upload, but not for what the worker makes of it
        assert_refused(client.upload(("a.csv.gz", gzip.compress(as_text(X).encode())), fs=FS), 507, "its disk")
        limit_files(resource.RLIM_INFINITY)
        assert client.ok("POST", f"{stream}/close")["length"] == 4000


def test_on_a_full_disk_the_service_says_why_it_does_not_start():
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux, to limit the size of another process's files")
    process = start("serve", "--port", 0, "--store", "store")
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1000, 1000))
    outcome = finish(process)
    assert (outcome.status, "Traceback" in outcome.err, "Free some space" in outcome.err) == (2, False, True)


def test_acknowledged_pieces_and_results_survive_a_kill(tmp_path, predictor):
    with Service(tmp_path) as service:
        client = Client(service.url)
        stream, closed = client.open(), client.open()
        client.add(closed, X, 0, 4000)
        result, workers = client.ok("POST", f"{closed}/close"), service.processes()[1:]
        client.add(stream, X, 0, 9000)
        client.add(stream, X, 10000)
        service.process.kill()
        wait_for(lambda: have_ended(workers))
    service = Service(tmp_path)
    client = Client(service.url)
    assert client.get("/health").status_code == 503
    with service:
        assert client.ok("POST", f"{closed}/close") == result
        assert client.when(stream, lambda state: len(state["beats"]) > 50)["missing"] == [[9000, 10000]]
        assert_refused(client.put(f"{stream}/samples/0", json=[9]), 409, "another value")
        client.add(stream, X, 9000, 10000)
        assert_same(client.ok("POST", f"{stream}/close"), locally(predictor, X))
    assert (service.process.returncode, list(service.store.glob("scratch/*"))) == (128 + signal.SIGTERM, [])


def test_workers_that_were_killed_are_replaced_and_a_long_recording_gets_its_own(tmp_path):
    with Service(tmp_path) as service:
        client, workers = Client(service.url), workers_of(service)
        for worker in workers:
            worker.kill()
        wait_for(lambda: have_ended(workers))
        # A killed process shows as ended a moment before its last thread has closed its files.
        wait_for(lambda: client.get("/health").status_code == 503, seconds=5)
        wait_for(lambda: client.get("/health").ok)
        stream = client.open()
        client.add(stream, X)
        assert client.when(stream, lambda state: state["beats"])
        assert client.upload(("a.csv", as_text(X)), fs=FS).json()["beats"]
        before = len(service.processes())
        assert client.upload(("a.csv", as_text(np.tile(X, 10))), fs=FS).json()["summary"]["duration_s"] == 700
        assert (len(workers), len(service.processes())) == (2, before + 1)


def test_a_plugins_model_of_beats_is_served_behind_a_token(cli, tmp_path):
    Path("mine.py").write_text(PLUGIN)
    settings = {key: value for key, value in TINY.items() if not key.startswith("model.")} | {"model": "{name='mine'}"}
    assert cli("train", "demo", "--plugin", "mine.py", "--out", "run", *flags(settings)).status == 0
    local, token = locally(Predictor("run"), X), "sixteen-letters-"
    OUTSIDE_MODELS.clear()
    with Service(tmp_path, "--run", "run", "--plugin", "mine.py", environment={"ECGJAX_TOKEN": token}) as service:
        client = Client(service.url)
        assert_refused(client.post("/v1/streams", json={"fs": FS}), 401, "token")
        client.headers["Authorization"] = f"Bearer {token}"
        stream = client.open()
        client.add(stream, X)
        beats = client.when(stream, lambda state: len(state["beats"]) > len(local.table) - 4)["beats"]
        assert np.mean(local.table["label"][: len(beats)] == [beat["label"] for beat in beats]) > 0.9
        assert_same(client.ok("POST", f"{stream}/close"), local)


def test_a_model_of_segments_takes_each_sample_as_a_list_of_its_leads(tmp_path):
    rows = ["file,label,patient"]
    for number in range(16):
        lead = simulate(number, 9, 100)[0].signal
        write_record("files", f"r{number}", np.hstack([lead, lead * (number % 2)]), 100, ["II", "V1"])
        rows.append(f"r{number}.hea,{'ab'[number % 2]},{number}")
    Path("files/labels.csv").write_text("\n".join(rows))
    settings = ON_RECORDINGS | {"data.leads": ["II", "V1"], "train.epochs": 2}
    run, x = ecgjax.train("demo", data="files", out="run", overrides=settings), np.stack([X, X], 1)[: 20 * FS]
    with Service(tmp_path, "--run", "run") as service:
        client = Client(service.url)
        stream = client.open()
        assert_refused(client.put(f"{stream}/samples/0", json=[1, 2]), 422, "a list of the leads II")
        for first in range(0, len(x), 2 * FS):
            client.add(stream, x, first, first + 2 * FS)
        state = client.when(stream, lambda state: state["labelled_to"] == 18 * FS)
        assert [row["time_s"] for row in state["beats"] if row["time_s"] % 3 == 0] == [0, 3, 6, 9, 12, 15]
        assert_same(client.ok("POST", f"{stream}/close"), locally(Predictor(run), x))
