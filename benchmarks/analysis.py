"""The default analysis of the trained deep CNN."""

import shutil
import tempfile
from argparse import Namespace
from pathlib import Path

from benchmarks.processes import ecgjax
from benchmarks.timing import heading, row
from ecgjax import EcgjaxError


def run(options: Namespace) -> None:
    if not options.run:
        raise EcgjaxError("name a trained run of ferretti-deep with --run.")
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(options.run, Path(folder, "run"))
        cost = ecgjax("analyze", copy)
        heading("analyze, s", "peak, GiB", "report, MB")
        row(
            f"{cost.seconds:.0f}",
            f"{cost.gib:.2f}",
            f"{(copy / 'analysis/report.html').stat().st_size / 1e6:.1f}",
        )
