"""Services that the tests start, kill and start again, with other models too."""

import signal
from pathlib import Path

import numpy as np
import psutil
import pytest

import ecgjax
from benchmarks.service import Service
from ecgjax.config.model_settings import OUTSIDE_MODELS
from ecgjax.sources.simulated import simulate
from ecgjax.workflows.predict import Predictor
from tests.kit import ON_RECORDINGS, TINY, flags, write_record
from tests.models.test_plugins import PLUGIN
from tests.server.client import FS, Client, X, as_text, assert_refused, assert_same, locally, wait_for

pytestmark = pytest.mark.slow


def have_ended(processes):
    return all(not process.is_running() or process.status() == psutil.STATUS_ZOMBIE for process in processes)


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
        client, workers = (
            Client(service.url),
            [one for one in service.processes() if "spawn_main" in str(one.cmdline())],
        )
        for worker in workers:
            worker.kill()
        wait_for(lambda: not any(worker.is_running() for worker in workers))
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
        for start in range(0, len(x), 2 * FS):
            client.add(stream, x, start, start + 2 * FS)
        state = client.when(stream, lambda state: state["labelled_to"] == 18 * FS)
        assert [row["time_s"] for row in state["beats"] if row["time_s"] % 3 == 0] == [0, 3, 6, 9, 12, 15]
        assert_same(client.ok("POST", f"{stream}/close"), locally(Predictor(run), x))
