import email.utils
import hashlib
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from ecgjax.datasets import download
from tests.kit import contents

FILES = {"100.hea": b"header", "100.dat": bytes(range(256)) * 40, "101.dat": b"more"}
OTHERS = [
    "../escape.dat",
    "mitdbdir/intro.htm",
    "patient001/s1.dat",
    "records100/00000/1_lr.dat",
    "records500/00000/1_hr.dat",
    "training/A00/A00001.mat",
    "training2017.zip",
    "data/1.avr",
]


@pytest.fixture
def server(monkeypatch):
    """PhysioNet's layout on loopback. `faults` lists what goes wrong with each next request for 100.dat."""
    served = FILES | dict.fromkeys(OTHERS, b"x")
    state = SimpleNamespace(faults=[], asked=[], served=served)
    served["SHA256SUMS.txt"] = "".join(f"{hashlib.sha256(v).hexdigest()} {k}\n" for k, v in served.items()).encode()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.split("/", 3)[3]
            state.asked.append(name)
            if name not in served:
                return self.send_error(404)
            fault, body = state.faults.pop(0) if state.faults and name == "100.dat" else None, served[name]
            self.send_response({"error": 503, "busy": 429}.get(fault, 200))
            if fault == "busy":
                self.send_header("Retry-After", state.retry_after)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write({"drop": body[:100], "corrupt": body[::-1]}.get(fault, body))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("ECGJAX_MIRROR", f"http://127.0.0.1:{http.server_port}")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr(download, "_WAITS", (0, 0))
        yield state
        http.shutdown()


def fetched():
    return {str(name): content for name, content in contents("db").items() if name.name != "SHA256SUMS.txt"}


@pytest.mark.parametrize("fault", ["drop", "error", "corrupt"])
def test_a_passing_fault_is_survived(server, cli, fault):
    server.faults = [fault]
    assert cli("download", "mitdb", "--to", "db").status == 0
    assert fetched() == FILES
    assert not Path("escape.dat").exists()


@pytest.mark.parametrize(("fault", "cause"), [("drop", "connection failed"), ("error", "503"), ("corrupt", "checksum")])
def test_a_lasting_fault_leaves_no_half_file_and_the_next_call_goes_on(server, cli, fault, cause):
    server.faults = [fault] * 3
    outcome = cli("download", "mitdb", "--to", "db")
    assert (outcome.status, cause in outcome.err, fetched()) == (2, True, {"100.hea": b"header"})
    server.asked.clear()
    assert cli("download", "mitdb", "--to", "db").status == 0
    assert (fetched(), server.asked) == (FILES, ["SHA256SUMS.txt", "100.dat", "101.dat"])


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("ptbdb", "patient001/s1.dat"),
        ("ptbxl", "records100/00000/1_lr.dat"),
        ("challenge-2017", "training/A00/A00001.mat"),
        ("ludb", "data/1.avr"),
    ],
)
def test_only_the_needed_files_go_to_where_training_looks(server, cli, monkeypatch, name, file):
    monkeypatch.setenv("ECGJAX_DATA", "data")
    outcome = cli("download", name)
    assert (outcome.out.strip(), "Please cite" in outcome.err) == (str(Path("data", name)), True)
    assert set(contents(Path("data", name))) == {Path(file), Path("SHA256SUMS.txt")}


@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o644), (0o007, 0o660)])
def test_files_get_the_permissions_of_the_umask(server, cli, umask, mode):
    before = os.umask(umask)
    try:
        cli("download", "mitdb", "--to", "db")
    finally:
        os.umask(before)
    assert {path.stat().st_mode & 0o777 for path in Path("db").iterdir()} == {mode}


@pytest.mark.parametrize("as_date", [False, True])
def test_the_pause_that_the_server_asks_for_is_kept(server, cli, monkeypatch, as_date):
    slept, now = [], round(time.time())
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=slept.append, time=lambda: now))
    server.faults, server.retry_after = ["busy"], email.utils.formatdate(now + 90, usegmt=True) if as_date else "90"
    assert (cli("download", "mitdb", "--to", "db").status, slept) == (0, [90])


def test_a_pause_of_hours_ends_the_download_with_a_message(server, cli):
    server.faults, server.retry_after = ["busy"], "7200"
    assert "left alone for 120 minutes" in cli("download", "mitdb", "--to", "db").err


def test_sums_may_lie_beside_the_records_with_names_relative_to_that_folder(server, cli):
    del server.served["SHA256SUMS.txt"]
    assert "404" in cli("download", "challenge-2017", "--to", "db").err
    digest = hashlib.sha256(b"x").hexdigest()
    server.served["training/SHA256SUMS"] = f"{digest}  ./A00/A00001.mat\n{digest}  ../escape.dat\n".encode()
    assert cli("download", "challenge-2017", "--to", "db").status == 0
    assert set(contents("db")) == {Path("training/A00/A00001.mat"), Path("training/SHA256SUMS")}
