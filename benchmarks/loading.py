"""The host's work before a step: loading PTB-XL, and feeding the ResNet its batches."""

import logging
import os
import tempfile
from argparse import Namespace
from itertools import count
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.data import folder_of
from benchmarks.timing import alternate, heading, row, spread
from ecgjax.config.reading import load_config
from ecgjax.data.batches import Batches
from ecgjax.data.loading import load_dataset
from ecgjax.datasets import DATASETS
from ecgjax.training.feeding import Feeder


def run(options: Namespace) -> None:
    logging.getLogger("ecgjax").setLevel(logging.ERROR)
    # Whole records, which are more to feed than the config's crops.
    config = load_config("resnet-ptbxl", {"data.cut": "segment", "data.window": 1000, "augment.roll": True})
    folder = folder_of("resnet-ptbxl")
    files = list(map(Path, DATASETS["ptbxl"].files(folder, config.data)))
    with tempfile.TemporaryDirectory() as scratch, mock.patch.dict(os.environ):
        data, caches = config.data.model_copy(update={"path": str(folder)}), count()

        def first_time() -> None:
            os.environ["XDG_CACHE_HOME"] = f"{scratch}/{next(caches)}"
            load_dataset(data)

        sides = {
            "reading its bytes": lambda: [len(path.read_bytes()) for path in files],
            "the first time": first_time,
            "every later time": lambda: load_dataset(data),
        }
        times = alternate(sides, options.rounds)
        heading(f"PTB-XL, {len(files):,} files", "ms", "against reading its bytes")
        for name, taken in times.items():
            row(name, spread(1e3 * taken, ".0f"), spread(taken / times["reading its bytes"]))
        _feeding(Batches(load_dataset(data), config.train.batch_size, config.augment, 0), options.rounds)


def _feeding(batches: Batches, rounds: int) -> None:
    feeder = Feeder(batches)
    size = feeder.steps_per_call
    calls = [range(start, start + size) for start in range(0, 10 * size, size)]

    def ours() -> None:
        for steps in calls:
            feeder.feed(steps)

    def all_on_the_host() -> None:
        for steps in calls:
            np.stack([_augmented_on_the_host(batches, step) for step in steps])

    times = alternate({"ours": ours, "host": all_on_the_host}, 3 * rounds)
    heading("feeding the ResNet a batch, ms", "cutting and augmenting it in plain NumPy, ms", "ratio")
    row(
        *(spread(1e3 * taken / (len(calls) * size)) for taken in times.values()),
        spread(times["host"] / times["ours"]),
    )


def _augmented_on_the_host(batches: Batches, step: int) -> np.ndarray:
    """Cut and augment one batch in plain NumPy."""
    data, augment, rng = batches.dataset, batches.augment, np.random.default_rng(step)
    time = np.arange(data.spec.window)
    x = data.signal.take(rng.choice(data.index["anchor"], batches.size)[:, None] + time, axis=0)
    x = x[np.arange(len(x))[:, None], (rng.choice(time, (len(x), 1)) + time) % len(time)]
    x *= rng.random((len(x), 1, x.shape[2])) >= augment.drop_leads
    x *= rng.uniform(1 - augment.gain, 1 + augment.gain, (len(x), 1, 1)).astype(np.float32)
    x += augment.noise * rng.standard_normal(x.shape, np.float32)
    return x
