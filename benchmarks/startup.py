"""`ecgjax predict` on 30-second files, the first and each further one, against importing JAX and Flax."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

from benchmarks.processes import ecgjax, python, write_holter
from benchmarks.timing import alternate, heading, row, spread
from ecgjax import predict, read_recording

_FURTHER_FILES, _FS = 60, 360


def run(options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        files = _write_files(Path(scratch))

        def command(*arguments: object) -> None:
            ecgjax("predict", *arguments, "--out", tempfile.mkdtemp(dir=scratch))

        predict(files[0])
        sides = {
            "import": lambda: python("-c", "import jax, flax.linen"),
            "report": lambda: command(files[0]),
            "one": lambda: command(files[0], "--no-report"),
            "all": lambda: command(*files, "--no-report"),
            "python": lambda: [predict(file) for file in files[1:]],
        }
        times = alternate(sides, options.rounds)
    heading("work", "ms", "against the import")
    for work, taken in {
        "importing JAX and Flax": times["import"],
        "the first report": times["report"],
        "each further file, with --no-report": (times["all"] - times["one"]) / _FURTHER_FILES,
        "each further file, from Python": times["python"] / _FURTHER_FILES,
    }.items():
        row(work, spread(1e3 * taken, ".0f"), spread(taken / times["import"]))


def _write_files(folder: Path) -> list[Path]:
    """Pieces of MIT-BIH as CSV. Their lengths differ a little, as those of real files do."""
    x, files = read_recording(write_holter(folder, 1)).signal[:, 0], []
    for number, piece in enumerate(np.array_split(x, 1 + _FURTHER_FILES)):
        times = np.arange(30 * _FS + number) / _FS
        files.append(folder / f"{number}.csv")
        np.savetxt(files[-1], np.c_[times, piece[: len(times)]], "%.5f", ",", header="time_s,II (mV)", comments="")
    return files
