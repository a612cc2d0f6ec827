"""One config's speed, in a process of its own. `prepare` compiles, and the other functions time what it left."""

import logging
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np

from benchmarks.timing import alternate, spread
from ecgjax.config.reading import load_config
from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset, InputSpec
from ecgjax.data.joining import concatenate
from ecgjax.datasets.dense_labels import BEATS
from ecgjax.datasets.simulated import simulate
from ecgjax.ops.devices import on_cpu
from ecgjax.signals.spans import NO_SPANS
from ecgjax.targets import Target
from ecgjax.terminal import log
from ecgjax.training.loop import Training
from ecgjax.training.parallel import replicate, to_devices

CONFIGS = (
    "ferretti-deep",
    "resnet-ptbxl",
    "raw-signal",
    "avanzato-m5",
    "butt-transformer-mitdb",
    "butt-cnn-lstm-mitdb",
    "unseen-patients",
    "ferretti-mlp-parts",
    "ferretti-small",
    "butt-transformer-ptbxl",
    "butt-cnn-lstm-ptbxl",
)
# The first epochs are not timed, since they wait for the first checkpoint.
_EPOCHS, _TIMED_EPOCHS, _ROUNDS_PER_EPOCH = 6, 3, 16

_comparisons: list[tuple[tuple[str, str, str], dict[str, Callable[[], object]], str]] = []
_epochs: list[Callable[[], list[object]]] = []


def prepare(name: str) -> None:
    import torch  # only here, since the processes of the other checks import this file too

    from benchmarks.pairs import Pair

    torch.set_flush_denormal(True)  # as XLA does
    torch.backends.cudnn.benchmark = True
    for dtype in ("float32", "bfloat16"):
        pair = Pair(load_config(name, {"model.dtype": dtype}), _batches())
        works = {"step": (pair.our_steps, pair.peer_steps), "inference": (pair.our_inference, pair.peer_inference)}
        for work, (ours, theirs) in works.items():
            sides = {"ours": ours(), "eager": theirs(False, _batches()), "compiled": theirs(True, _batches())}
            first = {side: call() for side, call in sides.items()}
            errors = [pair.error(first["ours"], first[side]) for side in ("eager", "compiled") if work == "inference"]
            _comparisons.append(((name, work, dtype), sides, f"{max(errors):.0e}" if errors else ""))
    if "lstm" not in name:  # their epochs would take as long as all the others together
        _epochs.append(_epoch_timer(name))


def against_pytorch(rounds: int) -> list[list[object]]:
    rows = []
    for about, sides, error in _comparisons:
        times = {side: 1e3 * taken[1:] / _batches() for side, taken in alternate(sides, rounds + 1).items()}
        ratios = min(times["eager"], times["compiled"], key=np.median) / times["ours"]
        rows.append([*about, *(f"{np.median(taken):.3g}" for taken in times.values()), spread(ratios, ".2f"), error])
    return rows


def waiting() -> list[list[object]]:
    return [timer() for timer in _epochs]


def _batches() -> int:
    """How many make one timed round. PyTorch's bfloat16 is very slow on a processor that lacks it."""
    return 4 if on_cpu() else 32


def _epoch_timer(name: str) -> Callable[[], list[object]]:
    """Compare epochs of the real loop with the same steps and validation, whose inputs are on the device already."""
    config = load_config(name, {"train.epochs": _EPOCHS, "train.class_weights": "none"})
    count = _ROUNDS_PER_EPOCH * _batches()
    size = count * config.train.batch_size
    training = Training(config, _simulated(config, size), _simulated(config, size // 10))
    state, data = replicate(training.start), replicate(training.feeder.device_data)
    calls = [(to_devices(fed), len(steps)) for steps, fed in training.feeder.calls(0, count)]

    def work_alone() -> None:
        nonlocal state
        training.validation.start(to_devices(state).result)
        for fed, steps in calls:
            state = training.parallel.advance(state, data, fed, steps, 0)[0]
        jax.block_until_ready(state)

    def timer() -> list[object]:
        ends: list[float] = []
        log.setLevel(logging.INFO)
        log.addFilter(lambda record: ends.append(time.perf_counter()))  # one line is logged after each epoch
        with tempfile.TemporaryDirectory() as folder:
            training.run(Path(folder))
        epoch = (ends[-1] - ends[-1 - _TIMED_EPOCHS]) / _TIMED_EPOCHS
        alone = np.median(alternate({"": work_alone}, _TIMED_EPOCHS)[""])
        return [name, f"{1e3 * epoch:.0f}", f"{1e3 * alone:.0f}", f"{1 - alone / epoch:.0%}"]

    work_alone()
    return timer


def _simulated(config: Config, count: int) -> Dataset:
    """So many examples of simulated ECG, cut as the config says, with random labels."""
    data, rng, parts = config.data, np.random.default_rng(0), []
    fs = data.fs or 360  # where the config leaves it to the data set, only the window's length matters
    spec = InputSpec(fs, data.leads, data.window, data.cut, data.standardize)
    for patient in range(32):
        recording, annotations = simulate(patient, max(10, 2 * data.window / fs), fs)
        signal = recording.signal.repeat(len(data.leads), 1)
        parts.append(spec.windowing.examples(spec, signal, fs, annotations.samples, NO_SPANS))
    dataset = concatenate(parts)
    dataset = dataset.select(rng.integers(len(dataset), size=count))
    if BEATS.name in data.targets:
        labels = np.uint8(1 << rng.integers(len(BEATS.classes), size=len(dataset.signal)))
        return replace(dataset, targets=(BEATS.target,), position_labels={BEATS.name: labels})
    return replace(
        dataset, targets=(Target("any", tuple("abcde")),), example_labels={"any": rng.integers(5, size=count)}
    )
