"""Time and peak memory of a command in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.data import folder_of
from ecgjax.io.read import read_recording


class Cost(NamedTuple):
    seconds: float
    gib: float


def python(*arguments: object, folder: Path | None = None) -> Cost:
    with tempfile.TemporaryFile() as errors:
        started = time.perf_counter()
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            raise SystemExit(errors.read().decode())
    return Cost(time.perf_counter() - started, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20))


def ecgjax(*arguments: object, code: Path | None = None) -> Cost:
    """`code` is a checkout to run in place of the installed package."""
    return python("-m", "ecgjax", *arguments, folder=code)


def write_holter(folder: Path, hours: float) -> Path:
    """The first lead of MIT-BIH's records end to end, as one WFDB record at 360 Hz."""
    headers = sorted(folder_of("ferretti-deep").glob("*.hea"))
    counts = np.concatenate([np.int16(np.round(200 * read_recording(header).signal[:, 0])) for header in headers])
    name, length = f"holter{hours * 60:.0f}", round(hours * 3600 * 360)
    with (folder / f"{name}.dat").open("wb") as file:  # in pieces, since a child's peak memory starts from its parent's
        for start in range(0, length, len(counts)):
            counts[: length - start].astype("<i2").tofile(file)
    (folder / f"{name}.hea").write_text(f"{name} 1 360 {length}\n{name}.dat 16 200/mV 16 0 0 0 0 MLII\n")
    return folder / name
