"""The service does what its manual and its OpenAPI description say."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.service import SENDER, manual_commands
from tests.kit import write_record
from tests.server.client import FS, X, as_text

SHORT = X[: 12 * FS]


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl on the PATH")
def test_the_curl_examples_work(service):
    Path("ecg.csv").write_text(as_text(SHORT))
    Path("piece.json").write_text(json.dumps(SHORT.tolist()))
    write_record(".", "100", SHORT, FS, ["MLII"])
    script = 'curl() { command curl --fail-with-body "$@" && echo; }\n' + manual_commands()
    lines = output_of("bash", "-e", "-c", script, env=os.environ | {"URL": service.url}).strip().splitlines()
    health, table, record, stored, so_far, samples, closed = map(json.loads, lines)
    assert (health["ready"], stored["length"], so_far["missing"], len(samples)) == (True, 13 * FS, [[0, FS]], 5)
    assert len(table["beats"]) == len(record["beats"]) == len(closed["beats"]) > 10


@pytest.mark.slow
def test_the_sender_runs_as_a_program(service):
    flags = ("--url", service.url, "--loss", "0.3", "--speed", "100")
    said = output_of(sys.executable, SENDER, write_record(".", "100", SHORT, FS, ["MLII"]), *flags)
    assert "labels, the same as those of a local run" in said


@pytest.mark.slow
def test_schemathesis_finds_no_fault(service, client):
    # What fits the description may still be refused: a file that is no ECG, or a piece for a model of other leads.
    options = ("--checks=all", "--exclude-checks=positive_data_acceptance", "--seed=0", "--max-examples=30")
    command = (Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json", *options)
    assert "8 selected" in output_of(*command, "--no-color")
    # It cannot guess an id, so it is also given a stream that stays open.
    stream = client.open()
    Path("schemathesis.toml").write_text(f'[parameters]\n"path.id" = "{stream[-32:]}"')
    output_of(*command, "--include-path-regex=samples", "--phases=examples,coverage,fuzzing")
    assert client.ok("GET", stream)["length"]
