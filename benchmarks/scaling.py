"""Ten times the data: how much longer each command takes, and how much more memory."""

import tempfile
from argparse import Namespace
from pathlib import Path

from benchmarks.processes import Cost, ecgjax, write_holter
from benchmarks.timing import heading, row

_PATIENTS, _SECONDS, _HOURS = 20, 600, 4.8


def run(options: Namespace) -> None:
    costs: dict[str, list[Cost]] = {"train": [], "analyze": [], "predict": []}
    with tempfile.TemporaryDirectory() as folder:
        for factor in (1, 10):
            out = Path(tempfile.mkdtemp(dir=folder))
            size = [
                "--set",
                f"data.simulated_patients={_PATIENTS * factor}",
                "--set",
                f"data.simulated_seconds={_SECONDS}",
            ]
            costs["train"].append(ecgjax("train", "demo", *size, "--set", "train.epochs=2", "--out", out))
            costs["analyze"].append(ecgjax("analyze", out, "--set", f"analysis.examples={1024 * factor}"))
            costs["predict"].append(ecgjax("predict", write_holter(out, _HOURS * factor), "--out", out))
    heading("command", "s", "s at 10x", "ratio", "peak, MiB", "growth at 10x, MiB", "growth of the signal, MiB")
    for name, (small, large) in costs.items():
        signal = 9 * 360 * 4 * (_HOURS * 3600 if name == "predict" else _PATIENTS * _SECONDS) / 2**20
        times = (f"{value:.1f}" for value in (small.seconds, large.seconds, large.seconds / small.seconds))
        row(name, *times, f"{1024 * small.gib:.0f}", f"{1024 * (large.gib - small.gib):.0f}", f"{signal:.0f}")
