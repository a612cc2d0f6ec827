"""Real processes, stopped and killed."""

import os
import random
import resource
import signal
import socket
import time
from pathlib import Path

import chex
import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax.runs.checkpoints import load_checkpoint
from tests.kit import ON_RECORDINGS, TINY, finish, flags, start, write_recordings

pytestmark = pytest.mark.slow

TRAIN = ["train", "demo", *flags(TINY | {"train.epochs": 12, "train.batch_size": 4, "train.averaging": 0.2})]
RESULTS = ("history.csv", "predictions.csv", "metrics.json")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken") / "run"
    assert finish(start(*TRAIN, "--out", folder, devices=2)).status == 0
    return folder


def wait_for(process, condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, finish(process)
        assert time.monotonic() < deadline
        time.sleep(0.001)


def saved():
    folder = Path("run/checkpoints")
    return max((int(path.name) for path in folder.glob("*") if path.name.isdecimal()), default=0)


def assert_same_run(unbroken):
    ours, theirs = load_checkpoint(Path("run")), load_checkpoint(unbroken)
    chex.assert_trees_all_equal((ours.latest, ours.best), (theirs.latest, theirs.best))
    assert [Path("run", name).read_bytes() for name in RESULTS] == [(unbroken / name).read_bytes() for name in RESULTS]


def test_a_run_that_is_killed_again_and_again_ends_as_an_unbroken_one(unbroken):
    rng = random.Random(0)
    for moment in ("start", "save", "epoch"):
        before, process = saved(), start(*TRAIN, "--out", "run", "--resume", devices=2)
        if moment == "start":
            wait_for(process, Path("run/config.toml").exists)
        else:
            wait_for(process, lambda before=before: saved() > before)
        if moment == "save":
            wait_for(process, lambda: any(Path("run/checkpoints").glob("*.orbax-checkpoint-tmp*/*")))
        time.sleep(rng.uniform(0, 0.01 if moment == "save" else 0.1))
        process.kill()
        assert finish(process).status == -signal.SIGKILL
    assert finish(start(*TRAIN, "--out", "run", "--resume", devices=2)).status == 0
    assert_same_run(unbroken)


def test_signals_save_the_run_and_say_how_to_resume(unbroken):
    for number in (signal.SIGINT, signal.SIGTERM):
        before, process = saved(), start(*TRAIN, "--out", "run", "--resume", devices=2)
        wait_for(process, lambda before=before: saved() > before)
        process.send_signal(number)
        outcome = finish(process)
        assert outcome.status == 128 + number
        assert f"Saved at step {saved()} " in outcome.err
        assert "--resume" in outcome.err
    assert finish(start("train", "run/config.toml", "--resume", devices=2)).status == 0
    assert_same_run(unbroken)


def test_a_failing_disk_stops_the_run_and_leaves_the_last_checkpoint():
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux, to limit the size of another process's files")
    process = start(*TRAIN, "--out", "run", devices=2)
    wait_for(process, saved)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (100, 100))
    outcome = finish(process)
    assert (outcome.status, "Traceback" in outcome.err) == (2, False)
    assert "File too large" in outcome.err
    assert load_checkpoint(Path("run")).step == saved() > 0


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def two_hosts(slurm, **variables):
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("JAX's CPU collectives listen on the address of the host's name, which here is not loopback")
    port = free_port()
    environment = {name: "" for name in os.environ if name.lower().endswith("_proxy")} | variables
    if not slurm:
        address = ["--coordinator", f"127.0.0.1:{port}", "--hosts", 2]
        return [
            start(*TRAIN, "--out", "run", "--resume", *address, "--host-id", i, environment=environment) for i in (0, 1)
        ]
    environment |= {
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NODELIST": "127.0.0.1",
        "SLURM_NTASKS": "2",
        "SLURM_STEP_NUM_NODES": "1",
    }
    environment |= {"JAX_COORDINATOR_PORT": str(port), "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}"}
    places = [{"SLURM_PROCID": str(i), "SLURM_LOCALID": str(i)} for i in (0, 1)]
    return [start(*TRAIN, "--out", "run", "--resume", environment=environment | place) for place in places]


def test_two_hosts_end_together_resume_and_match_one_host_with_two_devices(unbroken):
    for victim, number, slurm in (
        (1, signal.SIGTERM, False),
        (1, signal.SIGKILL, False),
        (0, signal.SIGKILL, True),
    ):
        before, hosts = saved(), two_hosts(slurm)
        wait_for(hosts[0], lambda before=before: saved() > before)
        hosts[victim].send_signal(number)
        other = finish(hosts[1 - victim], timeout=60)
        finish(hosts[victim])
        assert other.status != 0
        assert number == signal.SIGKILL or f"Saved at step {saved()} " in other.err
    first, second = map(finish, two_hosts(slurm=True))
    assert (first.status, second.status, "accuracy" in first.out, "accuracy" in second.out) == (
        0,
        0,
        True,
        False,
    )
    assert_same_run(unbroken)


def test_two_hosts_each_cache_half_of_a_folder_and_score_as_one_host_does():
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("JAX's CPU collectives listen on the address of the host's name, which here is not loopback")
    folder, settings = (
        write_recordings("files", 40).absolute(),
        {key: value for key, value in ON_RECORDINGS.items() if key != "model"},
    )
    command = ["train", "demo", *flags(TINY | settings), "--data", folder, "--out", "run", "--hosts", 2]
    command += ["--coordinator", f"127.0.0.1:{free_port()}"]
    proxies = {name: "" for name in os.environ if name.lower().endswith("_proxy")}
    hosts = [
        start(*command, "--host-id", i, environment=proxies | {"XDG_CACHE_HOME": str(Path(f"cache{i}").absolute())})
        for i in (0, 1)
    ]
    for outcome in map(finish, hosts):
        assert outcome.status == 0, outcome.err
    for i in (0, 1):
        (entry,) = Path(f"cache{i}").rglob("examples.npz")
        assert np.load(entry)["records"].tolist() == [f"{number}.csv" for number in range(i, 40, 2)]
    ecgjax.evaluate("run")
    shared, alone = (pd.read_csv(f"{place}/predictions.csv") for place in ("run", "run/evaluation"))
    pd.testing.assert_frame_equal(shared, alone, atol=1e-5)
    assert pd.read_csv("run/history.csv")["train_accuracy"].iloc[-1] > 0.8


def test_a_host_that_waits_in_vain_ends_with_a_message():
    """The stall must be shorter than half the heartbeat's timeout, after which JAX may abort the process."""
    first, second = two_hosts(slurm=False, ECGJAX_STALL_SECONDS="12")
    try:
        wait_for(first, saved)
        second.send_signal(signal.SIGSTOP)
        outcome = finish(first, timeout=60)
    finally:
        first.kill()
        second.kill()
    assert (outcome.status, "host 0 has waited 12 s for the others" in outcome.err) == (1, True)
