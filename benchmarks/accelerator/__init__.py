"""Does ecgjax work on the device at hand, and how fast? This needs no data set and no network.

All work is done in other processes. So the CPU can stand beside the device, and the models compile side by side.
"""

import os
import tempfile
import time
import traceback
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import jax

from benchmarks.accelerator import agreement, speed
from benchmarks.accelerator.workers import in_new_process, worker
from benchmarks.timing import heading, row


def run(options: Namespace) -> None:
    started = time.monotonic()
    platform, kind = in_new_process(_device)
    print(f"\nThe device: {kind}.", flush=True)
    # Each config compiles on a core of its own. The part `models` times all of them on a CPU.
    fitting = speed.CONFIGS[: max(1, (os.cpu_count() or 1) * 3 // 4)] if platform == "gpu" else ["unseen-patients"]
    names = options.config or fitting
    failed: list[str] = []
    with ExitStack() as stack:
        folder, workers = Path(stack.enter_context(tempfile.TemporaryDirectory())), {}
        if platform != "gpu":  # a TPU serves one process at a time, and a CPU has no cores to spare
            _check(folder, False, failed)
        for name in names if platform != "tpu" else ():  # PyTorch would run on the host's CPU
            workers[name] = stack.enter_context(worker(TORCHINDUCTOR_COMPILE_THREADS="1"))
        prepared = {name: process.submit(speed.prepare, name) for name, process in workers.items()}
        if platform == "gpu":
            _check(folder, True, failed)
        for name, preparing in prepared.items():  # nothing may run beside a timing
            with _noting_failure(name, failed):
                preparing.result()

        heading("config", "work", "type", "ecgjax, ms", "eager, ms", "compiled, ms", "ratio to the faster", "error")
        _print_rows(workers, partial(speed.against_pytorch, options.rounds), failed)
        heading("config", "epoch, ms", "the device's work alone, ms", "waiting")
        _print_rows(workers, speed.waiting, failed)
    print(f"\nThis took {time.monotonic() - started:.0f} s.")
    if failed:
        raise SystemExit(f"These failed, or differ from the CPU by more than is allowed: {', '.join(failed)}.")


def _check(folder: Path, side_by_side: bool, failed: list[str]) -> None:
    with _noting_failure("the comparison with the CPU", failed):
        checks = agreement.checks(folder, side_by_side)
        heading("work", "compared", "difference", "allowed")
        for check in checks:
            row(check.work, check.compared, f"{check.difference:.2g}", f"{check.allowed:g}")
        failed += [check.work for check in checks if not check.difference <= check.allowed]


def _print_rows(workers: dict[str, Executor], timing: Callable[[], list[list[object]]], failed: list[str]) -> None:
    for name, process in workers.items():
        with _noting_failure(name, failed):
            for cells in process.submit(timing).result():
                row(*cells)


@contextmanager
def _noting_failure(name: str, failed: list[str]) -> Iterator[None]:
    """Print an error and go on, since the other parts have taken minutes of a device to compile."""
    try:
        yield
    except (Exception, SystemExit):
        traceback.print_exc()
        failed.append(name)


def _device() -> tuple[str, str]:
    return jax.default_backend(), f"{jax.local_device_count()} x {jax.local_devices()[0].device_kind}"
