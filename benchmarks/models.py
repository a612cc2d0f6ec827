"""Each model's training step and inference, against PyTorch eager and `torch.compile`."""

from argparse import Namespace
from functools import partial

import jax
import numpy as np
import torch

from benchmarks.pairs import CONFIGS, Pair, best_peer
from benchmarks.timing import alternate, heading, row, seconds, spread
from ecgjax.config.reading import load_config
from ecgjax.training.feeding import STEPS_PER_CALL

_LEAST_FLOPS = 10e9


def matrix_rate() -> float:
    """This machine's FLOP/s on a large float32 matrix product."""
    a, product = jax.numpy.ones((2048, 2048)), jax.jit(lambda a: a @ a)
    return 2 * 2048**3 / np.median(alternate({"": lambda: product(a).block_until_ready()}, 15)[""][1:])


def run(options: Namespace) -> None:
    torch.set_flush_denormal(True)  # as XLA does
    rate = matrix_rate()
    print(f"\nA large matrix product runs at {rate / 1e9:.0f} GFLOP/s.")
    heading("config", "work", "ecgjax, ms", "PyTorch, ms", "ratio", "share of that rate", "compile, s", "error")
    for name in options.config or CONFIGS:
        torch.compiler.reset()
        pair = Pair(load_config(name))
        steps = 1 if name == "ferretti-deep" else STEPS_PER_CALL  # a step of its peer takes over a second
        # Eight batches of a small model take a few milliseconds, of which waking the threads would be much.
        repeats = int(np.clip(_LEAST_FLOPS // (STEPS_PER_CALL * pair.flops()), 1, 8))
        works = {
            "step": (pair.our_steps, pair.peer_steps, 3, 1),
            "inference": (partial(pair.our_inference, repeats), pair.peer_inference, 1, repeats),
        }
        for work, (ours, theirs, passes, times_over) in works.items():
            count = steps * times_over
            sides = {"ours": ours(), "eager": theirs(False, count), "compiled": theirs(True, count)}
            first = {side: seconds(call) for side, call in sides.items()}
            times = alternate(sides, options.rounds + 1)
            best = best_peer(times)
            our, their = times["ours"][1:] / (STEPS_PER_CALL * times_over), times[best][1:] / count
            compiling = [max(0, first[side] - np.median(times[side])) for side in ("ours", "compiled")]
            row(
                name,
                work,
                spread(1e3 * our),
                f"{spread(1e3 * their)}, {best}",
                spread(their / our, ".2f"),
                f"{passes * pair.flops() / np.median(our) / rate:.0%}",
                "{:.1f} / {:.1f}".format(*compiling),
                f"{pair.error(sides['ours'](), sides[best]()):.0e}" if work == "inference" else "",
            )
