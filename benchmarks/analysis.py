"""The default analysis of the trained deep CNN."""

from argparse import Namespace
from pathlib import Path

from benchmarks.processes import ecgjax
from benchmarks.timing import heading, row
from ecgjax import EcgjaxError


def run(options: Namespace) -> None:
    if not options.run:
        raise EcgjaxError("name a trained run of ferretti-deep with --run.")
    cost, report = ecgjax("analyze", options.run), Path(options.run, "analysis/report.html")
    heading("analyze, s", "peak, GiB", "report, MB")
    row(f"{cost.seconds:.0f}", f"{cost.gib:.2f}", f"{report.stat().st_size / 1e6:.1f}")
