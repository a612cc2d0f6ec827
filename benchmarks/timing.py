"""Time several things in turn, so that whatever slows the machine slows them all."""

import time
from collections.abc import Callable, Mapping

import numpy as np

Times = dict[str, np.ndarray]
# Each side's threads spin for a moment after their work, and would take a core from the next.
_REST_SECONDS = 0.03


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def alternate(sides: Mapping[str, Callable[[], object]], rounds: int) -> Times:
    """The seconds that each side took in each round. A side must wait for its own results."""
    times: dict[str, list[float]] = {name: [] for name in sides}
    for _ in range(rounds):
        for name, work in sides.items():
            time.sleep(_REST_SECONDS)
            times[name].append(seconds(work))
    return {name: np.array(taken) for name, taken in times.items()}


def spread(values: np.ndarray, form: str = ".3g") -> str:
    """The median, with the quartiles."""
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    return f"{median:{form}} ({low:{form}} to {high:{form}})"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))
