"""A whole epoch of the deep CNN, with its batches, validation and checkpoint, against PyTorch's bare steps."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import torch

from benchmarks.pairs import Pair, best_peer
from benchmarks.timing import alternate, heading, row, seconds, spread
from ecgjax.config.reading import load_config
from ecgjax.data.loading import load_dataset
from ecgjax.data.splits import split_dataset
from ecgjax.training.loop import Training


def run(options: Namespace) -> None:
    """An epoch of PyTorch would take a quarter of an hour, so its steps are timed before and after ours."""
    torch.set_flush_denormal(True)
    config = load_config("ferretti-deep", {"train.epochs": 1})
    dataset, pair = load_dataset(config.data), Pair(config)
    split = split_dataset(dataset, config.data, config.seed)
    training = Training(config, dataset.select(split.train), dataset.select(split.validation))
    peers = {"eager": pair.peer_steps(False, 1), "compiled": pair.peer_steps(True, 1)}
    before = alternate(peers, options.rounds + 1)
    with tempfile.TemporaryDirectory() as folder:
        ours = seconds(lambda: training.run(Path(folder)))
    after = alternate(peers, options.rounds)
    times = {name: np.append(before[name][1:], after[name]) * training.learner.steps for name in peers}
    best = best_peer(times)
    heading("steps", "ecgjax's epoch with compiling, s", "PyTorch's steps, s", "ratio")
    row(
        training.learner.steps,
        f"{ours:.1f}",
        f"{spread(times[best], '.0f')}, {best}",
        spread(times[best] / ours),
    )
