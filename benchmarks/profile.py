"""Where a model's time goes, by kind of XLA operation."""

import re
import tempfile
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import jax

from benchmarks import correlation
from benchmarks.pairs import CONFIGS, Pair
from benchmarks.timing import heading, row
from ecgjax.config.reading import load_config
from ecgjax.training.feeding import STEPS_PER_CALL

_KINDS = {
    # The library that XLA hands products to on a CPU also takes sums, under the same name.
    "products and library sums": r"conv(?!ert)|dot|ynn",
    "copies and transposes": r"copy|transpose|slice|concatenate|pad|gather",
    "element-wise": "",
}


def operations(work: Callable[[], object]) -> list[tuple[str, float]]:
    """Each compiled operation that ran, with its milliseconds. Work handed to other threads is not seen."""
    work()
    spent = []
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            work()
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    for event in (event for plane in profile.planes for line in plane.lines for event in line.events):
        if "hlo_op" in dict(event.stats) and not event.name.startswith(("while", "call", "end:")):
            spent.append((event.name, event.duration_ns / 1e6))
    return spent


def run(options: Namespace) -> None:
    heading("config", "work", *_KINDS, "operations a batch")
    for name in options.config or CONFIGS:
        pair = Pair(load_config(name))
        _shares(name, "step", pair.our_steps(), STEPS_PER_CALL)
        _shares(name, "inference", pair.our_inference(), STEPS_PER_CALL)
    placed = jax.device_put(correlation.inputs())
    _shares("", "correlation", lambda: correlation.in_jax(*placed).block_until_ready(), 1)


def _shares(name: str, work: str, call: Callable[[], object], batches: int) -> None:
    kinds: Counter[str] = Counter()
    spent = operations(call)
    for operation, milliseconds in spent:
        kinds[next(kind for kind, pattern in _KINDS.items() if re.search(pattern, operation))] += milliseconds
    row(name, work, *(f"{kinds[kind] / kinds.total():.0%}" for kind in _KINDS), len(spent) // batches)
