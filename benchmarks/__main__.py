"""`python -m benchmarks [PART]...`: print each part's table as Markdown."""

import argparse
import importlib
import os
import platform
import warnings
from importlib import metadata

PARTS = ("models", "epoch", "loading", "correlation", "startup", "predict", "analysis", "scaling")
PARTS += ("commands", "profile", "serve", "cohort", "memory", "accelerator", "million")
# These measure what the shipped models and the analysis get right, and take no times.
PARTS += ("strips", "calibration", "rhythms", "waves", "statements", "resting", "measurements", "reasons", "review")
PARTS += ("labels", "adapting", "power", "loss", "live", "coverage")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument(
        "--config", action="append", help="for models, profile and accelerator: only this config; may be repeated"
    )
    parser.add_argument("--rounds", type=int, default=5, help="how often the sides take turns")
    parser.add_argument("--run", help="for labels: a run of pretrain")
    parser.add_argument("--against", default="HEAD", help="for analysis: the commit to compare with")
    parser.add_argument("--job", action="append", help="for commands: only this one; may be repeated")
    parser.add_argument("--model", help="for the parts that score a shipped run: another in its place")
    parser.add_argument("--files", type=int, action="append", help="for million: so many; may be repeated")
    parser.add_argument("--streams", type=int, action="append", help="for serve: so many at once; may be repeated")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # a timed command is to find bytecode, as it does when installed
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "torch", "numpy", "wfdb"))
    print(f"{platform.machine()}, {os.cpu_count()} cores; {versions}")
    from ecgjax import EcgjaxError

    # The parts that start other processes go first: a child's peak memory starts from its parent's, and on an
    # accelerator this process would hold the device.
    first = ("accelerator", "predict", "memory", "cohort", "analysis", "scaling", "million")
    for part in sorted(options.parts or PARTS, key=lambda part: part not in first):
        try:
            importlib.import_module(f"benchmarks.{part}").run(options)
        except EcgjaxError as error:
            print(f"\n{part} was skipped: {error}")


main()
