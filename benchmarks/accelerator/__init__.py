"""Does ecgjax work on the device at hand, and how fast? This needs no data set and no network.

All work is done in other processes. So the CPU can stand beside the device, and the models compile side by side.
"""

import os
import tempfile
import time
from argparse import Namespace
from concurrent.futures import wait
from contextlib import ExitStack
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
    with ExitStack() as stack:
        folder, workers = Path(stack.enter_context(tempfile.TemporaryDirectory())), {}
        if platform != "gpu":  # a TPU serves one process at a time, and a CPU has no cores to spare
            checks = agreement.checks(folder, side_by_side=False)
        for name in names if platform != "tpu" else ():  # PyTorch would run on the host's CPU
            workers[name] = stack.enter_context(worker(TORCHINDUCTOR_COMPILE_THREADS="1"))
        prepared = [process.submit(speed.prepare, name) for name, process in workers.items()]
        if platform == "gpu":
            checks = agreement.checks(folder, side_by_side=True)
        heading("work", "compared", "difference", "allowed")
        for check in checks:
            row(check.work, check.compared, f"{check.difference:.2g}", f"{check.allowed:g}")

        wait(prepared)  # nothing may run beside a timing
        heading("config", "work", "type", "ecgjax, ms", "eager, ms", "compiled, ms", "ratio to the faster", "error")
        for process, preparing in zip(workers.values(), prepared, strict=True):
            preparing.result()
            for cells in process.submit(speed.against_pytorch, options.rounds).result():
                row(*cells)
        heading("config", "epoch, ms", "the device's work alone, ms", "waiting")
        for process in workers.values():
            for cells in process.submit(speed.waiting).result():
                row(*cells)
    print(f"\nThis took {time.monotonic() - started:.0f} s.")
    if failed := [check.work for check in checks if not check.difference <= check.allowed]:
        raise SystemExit(f"The device's results differ by more than is allowed in: {', '.join(failed)}.")


def _device() -> tuple[str, str]:
    return jax.default_backend(), f"{jax.local_device_count()} x {jax.local_devices()[0].device_kind}"
