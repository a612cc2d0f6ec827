"""The default analysis of the deep CNN as a whole command, against the same command of another commit."""

import shutil
import subprocess
import tarfile
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

from benchmarks.data import folder_of
from benchmarks.processes import Cost, ecgjax
from benchmarks.timing import heading, row, spread
from ecgjax import EcgjaxError


def run(options: Namespace) -> None:
    """The other commit trains the run, for one epoch, since only the later code opens the runs of both."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        other, trained = _checked_out(options.against, scratch), scratch / "deep"
        settings = "--data", folder_of("ferretti-deep"), "--set", "train.epochs=1"
        ecgjax("train", "ferretti-deep", *settings, "--out", trained, code=other)

        def analyze(code: Path | None) -> Cost:
            return ecgjax("analyze", shutil.copytree(trained, Path(tempfile.mkdtemp(dir=scratch), "run")), code=code)

        costs = np.array([(analyze(None), analyze(other)) for _ in range(options.rounds)])
    ours, theirs = costs[..., 0].T
    heading("the analysis, s", f"at {options.against}, s", "ratio", "peak, GiB")
    row(spread(ours), spread(theirs), spread(theirs / ours), f"{costs[:, 0, 1].max():.2f}")


def _checked_out(commit: str, scratch: Path) -> Path:
    archive = scratch / "other.tar"
    if subprocess.run(["git", "archive", "--output", archive, commit], cwd=Path(__file__).parents[1]).returncode:
        raise EcgjaxError(f"it needs a git clone that has the commit {commit}.")
    with tarfile.open(archive) as files:
        files.extractall(scratch / "other", filter="data")
    return scratch / "other"
