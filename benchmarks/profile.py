"""Where a model's time goes, by kind of XLA operation."""

import re
import tempfile
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import jax

from benchmarks.models import CONFIGS, Pair
from benchmarks.timing import heading, row
from ecgjax.config import load_config

_KINDS = {
    "convolutions and products": r"conv(?!ert)|dot|ynn",
    "copies and transposes": r"copy|transpose|slice|concatenate|pad|gather",
    "element-wise and sums": "",
}


def operations(work: Callable[[], object]) -> Counter[str]:
    """The milliseconds in each compiled operation, summed over the threads that ran it."""
    work()
    spent: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            work()
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    for event in (event for plane in profile.planes for line in plane.lines for event in line.events):
        if "hlo_op" in dict(event.stats) and not event.name.startswith(("while", "call", "end:")):
            spent[event.name] += event.duration_ns / 1e6
    return spent


def run(options: Namespace) -> None:
    heading("config", "work", *_KINDS)
    for name in options.config or CONFIGS:
        pair = Pair(load_config(name))
        for work, call in (("step", pair.our_steps()), ("inference", pair.our_inference())):
            kinds: Counter[str] = Counter()
            for operation, spent in operations(call).items():
                kinds[next(kind for kind, pattern in _KINDS.items() if re.search(pattern, operation))] += spent
            row(name, work, *(f"{kinds[kind] / kinds.total():.0%}" for kind in _KINDS))
