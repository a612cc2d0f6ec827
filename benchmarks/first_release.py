"""Whole commands against the first release, which is taken from git: an epoch of the ResNet, and the analysis."""

import os
import subprocess
import tarfile
import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.data import folder_of
from benchmarks.processes import ecgjax
from benchmarks.timing import alternate, heading, row, spread
from ecgjax import EcgjaxError

_COMMIT = "6bb2a12"
_ONE_EPOCH = "--set", "train.epochs=1"


def run(options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        release = _checked_out(scratch)
        _resnet_epoch(release, scratch, options.rounds)
        if not options.run:
            raise EcgjaxError("to time the analysis, name a trained run of ferretti-deep with --run.")
        _analysis(release, scratch, Path(options.run).absolute(), options.rounds)


def _checked_out(scratch: Path) -> Path:
    archive = scratch / "release.tar"
    if subprocess.run(["git", "archive", "--output", archive, _COMMIT], cwd=Path(__file__).parents[1]).returncode:
        raise EcgjaxError(f"it needs a git clone that has the commit {_COMMIT}.")
    with tarfile.open(archive) as files:
        files.extractall(scratch / "release", filter="data")
    return scratch / "release"


def _resnet_epoch(release: Path, scratch: Path, rounds: int) -> None:
    """Each command starts with an empty cache, and so reads the files. Both get the first release's config."""
    data, config = folder_of("resnet-ptbxl"), release / "configs/resnet-ptbxl.toml"

    def train(code: Path | None) -> None:
        folder = Path(tempfile.mkdtemp(dir=scratch))
        with mock.patch.dict(os.environ, XDG_CACHE_HOME=str(folder)):
            ecgjax("train", config, "--data", data, "--out", folder / "run", *_ONE_EPOCH, code=code)

    times = alternate({"ours": partial(train, None), "first": partial(train, release)}, rounds)
    heading("an epoch of resnet-ptbxl, s", "the first release, s", "ratio")
    row(*map(spread, times.values()), spread(times["first"] / times["ours"]))


def _analysis(release: Path, scratch: Path, trained: Path, rounds: int) -> None:
    """The first release cannot open today's runs. It trains its own briefly, as its time ignores the weights."""
    data, own = folder_of("ferretti-deep"), scratch / "deep"
    briefly = *_ONE_EPOCH, "--set", "data.validation_fraction=0.9"
    ecgjax("train", "ferretti-deep", "--data", data, "--out", own, *briefly, code=release)
    costs = [(ecgjax("analyze", trained), ecgjax("analyze", own, code=release)) for _ in range(rounds)]
    ours, first = (np.array([cost.seconds for cost in side]) for side in zip(*costs, strict=True))
    peak, page = max(cost.gib for cost, _ in costs), (trained / "analysis/report.html").stat().st_size / 1e6
    heading("the analysis, s", "the first release, s", "ratio", "peak, GiB", "page, MB")
    row(spread(ours), spread(first), spread(first / ours), f"{peak:.2f}", f"{page:.1f}")
