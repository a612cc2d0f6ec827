"""The loop that an accelerator gets, run on the CPU."""

import logging
import os
import signal
import threading
from dataclasses import replace
from pathlib import Path

import chex
import jax
import numpy as np
import pandas as pd
import pytest

from ecgjax import EcgjaxError, train
from ecgjax.config.sections import AugmentSettings
from ecgjax.data.batches import Batches, gather_batch
from ecgjax.data.dataset import InputSpec
from ecgjax.data.joining import concatenate
from ecgjax.data.windowing import windowing_names
from ecgjax.datasets.simulated import simulate
from ecgjax.errors import Diverged, Stopped
from ecgjax.ops import devices
from ecgjax.runs.checkpoints import load_checkpoint, save_checkpoint
from ecgjax.signals.spans import NO_SPANS
from ecgjax.targets import Target
from ecgjax.terminal import log
from ecgjax.training.device_dataset import device_dataset
from ecgjax.training.feeding import Feeder
from tests.kit import TINY


def labelled(cut, standardize=False, window=300):
    """Three records, of which one is shorter than a window, with a fence, and labels of examples and of positions."""
    spec, rng, parts = InputSpec(120, ("II",), window, cut, standardize), np.random.default_rng(0), []
    for patient, seconds in enumerate((20, 2, 12)):
        recording, marks = simulate(patient, seconds, 120)
        parts.append(spec.windowing.examples(spec, recording.signal, 120, marks.samples, NO_SPANS))
    data = concatenate(parts)
    return replace(
        data,
        split_boundaries=np.array([1200]),
        targets=(Target("each", ("a", "b")), Target("along", ("a", "b"), "positions")),
        example_labels={"each": rng.integers(2, size=len(data))},
        position_labels={"along": rng.integers(4, size=len(data.signal), dtype=np.uint8)},
    )


@pytest.mark.parametrize(
    ("cut", "standardize"), [*((cut, False) for cut in windowing_names()), ("beat", True), ("recording", True)]
)
def test_a_device_cuts_the_batch_that_the_host_would(cut, standardize, as_accelerator):
    as_accelerator()
    data = labelled(cut, standardize)
    batches = Batches(data, 64, AugmentSettings(shift=0.9, roll=True, gain=0.2), 0, positions=30)
    on_device = jax.jit(gather_batch, static_argnums=2)(device_dataset(data), batches.draw(0), 30)
    chex.assert_trees_all_close(on_device, batches.batch(0), atol=2e-3 if cut == "strip" else 1e-5)


def test_a_data_set_stays_on_the_host_of_a_cpu_or_where_it_or_its_filter_is_too_large(as_accelerator):
    data = labelled("strip")
    assert device_dataset(data) is None
    as_accelerator(2 * data.signal.nbytes)
    assert device_dataset(data) is None
    as_accelerator()
    assert device_dataset(data) is not None
    assert device_dataset(labelled("strip", window=5000)) is None


@pytest.mark.parametrize(("gibibytes", "growth"), [(0, 1), (3, 1), (11, 2), (59, 8), (500, 16)])
def test_batches_of_inference_grow_with_the_memory(gibibytes, growth, as_accelerator):
    as_accelerator(gibibytes << 30)
    assert devices.batch_growth() == growth


@pytest.mark.parametrize("memory", [0, 1 << 30], ids=["fed", "on the device"])
def test_calls_take_every_step_once_and_end_with_each_epoch(memory, as_accelerator):
    as_accelerator(memory)
    feeder = Feeder(Batches(labelled("beat").select(np.arange(74) % 20), 2, AugmentSettings(), 0, positions=30))
    calls = [steps for steps, _ in feeder.calls(5, 3 * 37)]
    assert [step for steps in calls for step in steps] == list(range(5, 3 * 37))
    assert {steps.stop for steps in calls} >= {37, 74, 111}


@pytest.mark.parametrize("memory", [0, 16 << 30], ids=["fed", "on the device"])
def test_the_training_is_the_cpus(memory, trained, as_accelerator):
    as_accelerator(memory)
    run = train("demo", overrides=TINY)
    pd.testing.assert_frame_equal(pd.DataFrame(run.history), pd.DataFrame(trained.history), atol=2e-3)
    assert len(pd.read_csv(run.path / "history.csv")) == 3


@pytest.mark.slow
def test_short_epochs_are_saved_in_the_background_first_last_and_on_a_signal(as_accelerator, monkeypatch, caplog):
    saves = []

    def save(folder, checkpoint, read_back):
        saves.append((len(checkpoint.history), threading.current_thread() is threading.main_thread()))
        save_checkpoint(folder, checkpoint, read_back)

    def stop_after_epoch_2(record):
        if record.getMessage().startswith("epoch 2/"):
            os.kill(os.getpid(), signal.SIGTERM)

    as_accelerator()
    monkeypatch.setattr("ecgjax.training.recorder.save_checkpoint", save)
    monkeypatch.setattr("ecgjax.training.recorder._SECONDS_BETWEEN_SAVES", 3600)
    settings = TINY | {"train.epochs": 7}
    train("demo", out="unbroken", overrides=settings)
    assert saves == [(1, False), (7, False)]

    with monkeypatch.context() as patch, caplog.at_level(logging.INFO, "ecgjax"), pytest.raises(Stopped) as stopped:
        patch.setattr(log, "filters", [*log.filters, stop_after_epoch_2])
        train("demo", out="resumed", overrides=settings)
    assert f"Saved at step {load_checkpoint(Path('resumed')).step} of" in str(stopped.value)
    train("demo", out="resumed", overrides=settings, resume=True)
    ours, theirs = (load_checkpoint(Path(name)) for name in ("resumed", "unbroken"))
    chex.assert_trees_all_equal((ours.latest, ours.best, ours.history), (theirs.latest, theirs.best, theirs.history))


@pytest.mark.parametrize("epochs", [1, 3])
def test_a_save_that_fails_in_the_background_stops_the_training(epochs, as_accelerator, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    as_accelerator()
    monkeypatch.setattr("ecgjax.runs.checkpoints.save_arrays", full_disk)
    with pytest.raises(EcgjaxError, match="the disk is full"):
        train("demo", overrides=TINY | {"train.epochs": epochs})


def test_a_loss_that_is_not_finite_stops_the_training_and_is_not_saved(as_accelerator):
    as_accelerator()
    with pytest.raises(Diverged, match="not finite in epoch 1"):
        train("demo", out="run", overrides=TINY | {"train.learning_rate": 1e30})
    assert load_checkpoint(Path("run")) is None
