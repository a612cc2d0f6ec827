"""Loading in pieces: on several cores, after a stop, and by several hosts."""

import mmap
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.config.reading import load_config
from ecgjax.data.batches import training_batches
from ecgjax.data.loading import load_dataset
from ecgjax.data.shares import Share, with_signals_of
from ecgjax.datasets import recordings
from ecgjax.processes import in_processes
from tests.kit import ON_RECORDINGS, write_record, write_recordings


@pytest.fixture(autouse=True)
def reads(monkeypatch, tmp_path):
    """The names of the files that this process reads."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("ecgjax.data.journal._MOST_RECORDS", 3)
    names = []
    monkeypatch.setattr(
        recordings, "read_recording", lambda path, fs: names.append(path.name) or ecgjax.read_recording(path, fs=fs)
    )
    write_recordings("files", 20)
    return names


def config():
    return load_config("demo", ON_RECORDINGS | {"data.leads": "II"}, "files")


def at_once(monkeypatch):
    """The data set as one process reads it into memory."""
    with monkeypatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(Path("files/0.csv").absolute()))
        return load_dataset(config().data)


def assert_same(ours, theirs, *more):
    for name in ("records", "patients", "digests", "labels", "fingerprint", *more):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize("damage", [None, "piece-2.npz", "0.bin"])
def test_a_stopped_load_goes_on_where_it_was(damage, reads, monkeypatch):
    whole, read = at_once(monkeypatch), recordings.read_recording
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(recordings, "read_recording", lambda path, fs: read(path, fs) if path.stem != "10" else _stop())
        load_dataset(config().data)
    for path in Path("cache").rglob(damage) if damage else ():
        os.truncate(path, path.stat().st_size - 30)
    reads.clear()
    assert_same(load_dataset(config().data), whole, "signal", "index")
    assert reads == [f"{number}.csv" for number in range(6 if damage else 9, 20)]


def _stop():
    raise KeyboardInterrupt


def test_a_file_that_could_not_be_read_is_tried_again(monkeypatch):
    whole, read = at_once(monkeypatch), recordings.read_recording
    with monkeypatch.context() as patch, pytest.raises(EcgjaxError, match="does not exist"):
        patch.setattr(
            recordings, "read_recording", lambda path, fs: read(path.with_stem("x") if path.stem == "4" else path, fs)
        )
        load_dataset(config().data)
    assert_same(load_dataset(config().data), whole, "signal")


def test_a_changed_signal_file_is_read_again_though_its_header_is_not():
    for number in range(3):
        write_record("own", f"r{number}", np.sin(np.arange(500) * (1 + number)), 100, ["II"])
    Path("own/labels.csv").write_text("file,label\nr0,a\nr1.hea,b\nr2.dat,a\n")
    data = load_config("demo", ON_RECORDINGS, "own").data
    load_dataset(data)
    Path("own/r1.dat").write_bytes(Path("own/r0.dat").read_bytes())
    with pytest.raises(EcgjaxError, match=r"r1\.hea: the checksum"):
        load_dataset(data)


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_workers_read_what_one_process_does(reads, monkeypatch):
    whole = at_once(monkeypatch)
    monkeypatch.setattr("ecgjax.data.from_records._WORKER_START_SECONDS", 0)
    reads.clear()
    assert_same(load_dataset(config().data), whole, "signal", "index")
    assert len(reads) == 6
    with pytest.raises(EcgjaxError, match="a worker process was killed"):
        list(in_processes(lambda number: os._exit(1) if number == 4 else number, range(6), 0))


def on_hosts(work, hosts=3):
    """Each host is a thread."""
    meeting, sent = threading.Barrier(hosts, timeout=60), [b""] * hosts

    def of_host(host):
        def exchange(content):
            sent[host] = content
            meeting.wait()
            received = list(sent)
            meeting.wait()
            return received

        return work(Share(host, hosts, exchange))

    with ThreadPoolExecutor(hosts) as pool:
        return list(pool.map(of_host, range(hosts)))


def test_hosts_read_each_file_once_and_know_all_labels(reads, monkeypatch):
    whole, rows = at_once(monkeypatch), np.array([1, 2, 9, 19])
    reads.clear()

    def work(share):
        dataset = load_dataset(config().data, share)
        return dataset, with_signals_of(dataset, rows, share)

    for host, (own, exchanged) in enumerate(on_hosts(work)):
        assert_same(own, whole)
        mine = np.flatnonzero(own.has_samples)
        assert mine.tolist() == list(range(host, 20, 3))
        np.testing.assert_array_equal(own.inputs(mine), whole.inputs(mine))
        np.testing.assert_array_equal(exchanged.inputs(rows), whole.inputs(rows))
    assert sorted(reads) == sorted(f"{number}.csv" for number in range(20))


def test_the_hosts_parts_of_an_epoch_are_equally_long_and_show_every_example():
    def work(share):
        batches = training_batches(config(), load_dataset(config().data, share), 0, share.host, share.hosts)
        return [batches.dataset.example_records[batches.draw(step).rows] for step in range(batches.steps_per_epoch)]

    shown = np.array(on_hosts(work, 2))
    assert (shown.shape, len(np.unique(shown))) == ((2, 5, 2), 20)


@pytest.mark.skipif(not hasattr(mmap, "MADV_DONTNEED") or not Path("/proc/self/smaps").exists(), reason="needs Linux")
def test_the_pages_of_a_large_cache_do_not_stay_in_the_process(monkeypatch):
    def resident():
        return Path("/proc/self/smaps").read_text().split(str(Path("cache").absolute()))[1].split("Rss:")[1].split()[0]

    dataset = load_dataset(config().data)
    first = dataset.inputs(np.arange(20))
    assert resident() != "0"
    monkeypatch.setattr("ecgjax.data.dataset._MOST_MAPPED_BYTES", 0)
    np.testing.assert_array_equal(dataset.inputs(np.arange(20)), first)
    assert resident() == "0"
