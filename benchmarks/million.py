"""How loading and pretraining grow with the number of files, and what each of two hosts reads."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from benchmarks.data import folder_of
from benchmarks.timing import heading, row

_FILES, _PER_FOLDER, _HOSTS_FILES = (20_000, 200_000), 1000, 4000
# A small network, so that the time and the memory are those of the data.
_SMALL = ["model.filters=[8]", "model.embedding=8", "train.epochs=1", "train.batch_size=256"]
_TRAIN = [sys.executable, "-m", "ecgjax", "train", "pretrain", *(word for one in _SMALL for word in ("--set", one))]
_LOAD = [sys.executable, "-c", "import ecgjax, sys; ecgjax.load_data('pretrain', data=sys.argv[1])"]


def run(options: Namespace) -> None:
    headers = sorted(folder_of("twelve-lead").glob("records100/*/*.hea"))[:2000]
    heading("files", "their GB", "first load, s", "peak, GiB", "`train`, one epoch, s", "peak, GiB", "cache, GB")
    for count in options.files or _FILES:
        with tempfile.TemporaryDirectory() as scratch:
            data, cache = _copies(headers, count, Path(scratch, "data")), Path(scratch, "cache")
            load = _watched(_started([*_LOAD, data], cache))
            train = _watched(_started([*_TRAIN, "--data", data, "--out", Path(scratch, "run")], cache))
            costs = (cell for seconds, gib in (load, train) for cell in (f"{seconds:.0f}", f"{gib:.2f}"))
            row(f"{count:,}", f"{_bytes_in(data) / 1e9:.1f}", *costs, f"{_bytes_in(cache) / 1e9:.1f}")
    _two_hosts(headers)


def _two_hosts(headers: list[Path]) -> None:
    with tempfile.TemporaryDirectory() as scratch, socket.socket() as free:
        data, caches = _copies(headers, _HOSTS_FILES, Path(scratch, "data")), [Path(scratch, name) for name in "01"]
        free.bind(("127.0.0.1", 0))
        meeting = ["--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--hosts", "2"]
        free.close()
        command = [*_TRAIN, "--data", data, "--out", Path(scratch, "run"), *meeting]
        for process in [_started([*command, "--host-id", cache.name], cache) for cache in caches]:
            _watched(process)
        heading(f"two hosts on loopback, {_HOSTS_FILES:,} files", "files read", "cache, MB")
        for cache in caches:
            (examples,) = cache.rglob("examples.npz")
            row(f"host {cache.name}", f"{len(np.load(examples)['records']):,}", f"{_bytes_in(cache) / 1e6:.0f}")


def _copies(headers: list[Path], count: int, folder: Path) -> Path:
    """So many WFDB records, without a table. Each has a gain of its own, so that none counts as a copy of another."""
    texts = [header.read_text().replace(header.stem, "{name}").replace(" 1000.0(", " {gain}(") for header in headers]
    for number in range(count):
        (own := folder / str(number // _PER_FOLDER)).mkdir(parents=True, exist_ok=True)
        copy, source = divmod(number, len(headers))
        (own / f"r{number}.hea").write_text(texts[source].format(name=f"r{number}", gain=1000 + copy))
        shutil.copyfile(headers[source].with_suffix(".dat"), own / f"r{number}.dat")
    return folder


def _started(command: list[object], cache: Path) -> psutil.Popen:
    environment = os.environ | {"XDG_CACHE_HOME": str(cache)}
    return psutil.Popen(list(map(str, command)), env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)


def _watched(process: psutil.Popen) -> tuple[float, float]:
    """Wait for a process. Returns the seconds, and the peak of its and its workers' resident memory in GiB."""
    started, peak = time.perf_counter(), 0
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))))
        time.sleep(0.2)
    if process.returncode:
        raise SystemExit(process.stderr.read().decode())
    return time.perf_counter() - started, peak / 2**30


def _bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
