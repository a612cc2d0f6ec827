"""`ecgjax predict` on a folder of twelve-lead ECGs, against NeuroKit2's `ecg_process` on one lead of each."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path

import psutil

from benchmarks.data import chapman
from benchmarks.timing import heading, row, seconds

_FILES, _FEWER_FILES = 2000, 500


def run(options: Namespace) -> None:
    """Both sides use all cores, and both times include starting the processes and reading the files."""
    headers = sorted(chapman()[0].rglob("*.hea"))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        copies = [
            _copied(header, folder / "all" / str(i // _FEWER_FILES), i)
            for i, header in enumerate(islice(cycle(headers), _FILES))
        ]
        with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
            theirs = seconds(lambda: list(pool.map(_neurokit, copies, chunksize=16)))
        heading("predict", "files", "s", "peak of all processes, GiB", "NeuroKit2, s", "fraction of its time")
        for name, files, arguments in (
            ("with pages", _FILES, ["all", "--out", "pages"]),
            ("with `--no-report`", _FILES, ["all", "--out", "tables", "--no-report"]),
            ("with pages", _FEWER_FILES, [Path("all", "0"), "--out", "fewer"]),
        ):
            taken, gib = _predict(arguments, folder)
            against = (f"{theirs:.0f}", f"{taken / theirs:.2f}") if files == _FILES else ("", "")
            row(name, f"{files:,}", f"{taken:.0f}", f"{gib:.2f}", *against)


def _copied(header: Path, folder: Path, number: int) -> Path:
    """A record under a name of its own."""
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(header.with_suffix(".mat"), folder / f"r{number}.mat")
    (copy := folder / f"r{number}.hea").write_text(header.read_text().replace(header.stem, f"r{number}"))
    return copy


def _neurokit(header: Path) -> None:
    import neurokit2
    import wfdb

    warnings.simplefilter("ignore")
    record = wfdb.rdrecord(str(header.with_suffix("")), channel_names=["II"])
    with suppress(Exception):  # it fails on a few records, which only saves it time
        neurokit2.ecg_process(record.p_signal[:, 0], sampling_rate=record.fs)


def _predict(arguments: list[object], folder: Path) -> tuple[float, float]:
    """The seconds, and the peak of the memory of the command and its workers."""
    started, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "ecgjax", "predict", *map(str, arguments)]
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(one.memory_info().rss for one in [process, *process.children(recursive=True)]))
        time.sleep(0.25)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed.")
    return time.perf_counter() - started, peak / 2**30
