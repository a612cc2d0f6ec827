"""The training loop: the only place in training with side effects."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import serialization, traverse_util

from ecgjax.config import Config
from ecgjax.errors import Diverged, EcgjaxError, Stopped
from ecgjax.evaluation.metrics import summary
from ecgjax.evaluation.targets import known_part
from ecgjax.examples.batches import Batches
from ecgjax.examples.dataset import Dataset, position_centres
from ecgjax.models import build_model, compiled_initializer, output_positions
from ecgjax.models.layer_names import frozen_layers
from ecgjax.runs.checkpoints import Checkpoint, load_checkpoint, save_checkpoint
from ecgjax.runs.scoring import all_outputs, to_probabilities
from ecgjax.sources import each_source
from ecgjax.terminal import log, progress, time_left
from ecgjax.training import hosts
from ecgjax.training.history import write_history
from ecgjax.training.losses import class_weights
from ecgjax.training.parallel import STEPS_PER_CALL, Parallel, check_batch_size, replicate, unreplicate
from ecgjax.training.steps import Learner, TrainState


class Training:
    """Building one checks that the config suits the data and the devices. `run` writes into a folder."""

    def __init__(self, config: Config, train: Dataset, validation: Dataset) -> None:
        check_batch_size(config.train.batch_size)
        self.settings, self.validation = config.train, validation
        model = build_model(config.model, train.targets)
        self.batches = Batches(
            train,
            config.train.batch_size,
            config.augment,
            config.seed,
            positions=output_positions(model, train.layout),
            shares={name: source.share for name, source in each_source(config.data).items() if source.share},
            passes=1 / config.data.train_fraction,
            balanced=config.train.sampling == "balanced",
        )
        variables = compiled_initializer(model, train.layout)(jax.random.key(config.seed))
        self.learner = Learner(
            model,
            config.train,
            steps=config.train.epochs * self.batches.steps_per_epoch,
            seed=config.seed,
            class_weights=class_weights(train, config.train.class_weights),
            frozen=frozen_layers(config.train.freeze, variables),
            noise=(config.augment.noise,) * len(train.layout.leads),
        )
        self.parallel, self._loss = Parallel(self.learner), jax.jit(self.learner.loss)
        self.start_from(variables)

    def start_from(self, variables: dict[str, Any]) -> None:
        self.start: TrainState = jax.device_get(jax.jit(self.learner.init)(variables))

    def run(self, folder: Path) -> Checkpoint:
        """Train to the last epoch, from the folder's checkpoint if it has one."""
        saved = load_checkpoint(folder) if hosts.is_writer() else None
        state = hosts.from_writer(_restored(self.start, saved.latest, folder) if saved else self.start)
        checkpoint = replace(saved or Checkpoint(0, [], 0, {}, {}), step=int(state.step))
        first, last, started = checkpoint.step, self.learner.steps, time.monotonic()
        if saved:
            log.info("Going on from step %d of %d.", first, last)
        read_back = True  # only the first: a folder in which one checkpoint opens will hold the others too
        with _stop_requests() as requests:
            while checkpoint.step < last:
                state, stop = self._to_end_of_epoch(state, requests)
                step = int(state.step)
                if step % self.batches.steps_per_epoch == 0:
                    checkpoint = self._after_epoch(state, checkpoint)
                    state = state._replace(totals=0 * state.totals)
                    _log_epoch(checkpoint, self.settings.epochs, time_left(started, step - first, last - step))
                checkpoint = replace(checkpoint, step=step, latest=serialization.to_state_dict(state))
                if hosts.is_writer():
                    save_checkpoint(folder, checkpoint, read_back)
                    read_back = False
                    write_history(folder, checkpoint.history)
                if stop and checkpoint.step < last:
                    message = f"Saved at step {checkpoint.step} of {last} in {folder}."
                    raise Stopped(f"{message} To go on, repeat the command with --resume.", stop)
        if hosts.is_writer() and first == last:  # killed between its last checkpoint and its history
            write_history(folder, checkpoint.history)
        return checkpoint

    def _to_end_of_epoch(self, state: TrainState, requests: list[int]) -> tuple[TrainState, int]:
        """The state at the end of the epoch, or sooner with the signal that stopped it."""
        size = self.batches.steps_per_epoch
        epoch, done = divmod(int(state.step), size)
        steps = range(int(state.step), (epoch + 1) * size)
        state, pending, stop = replicate(state), [], 0
        with progress(f"epoch {epoch + 1}/{self.settings.epochs}", size, done) as advance:
            for start in range(0, len(steps), STEPS_PER_CALL):
                some = steps[start : start + STEPS_PER_CALL]
                with hosts.deadline(f"step {some[0] + 1}"):
                    state, *outcome = self.parallel.advance(state, self.batches, some, max(requests))
                    pending.append(outcome)
                    # Only the call before is waited for, so the devices never run out of work.
                    if len(pending) > 1:
                        loss, stop = unreplicate(pending.pop(0))
                        if stop or not np.isfinite(loss):
                            break
                advance(len(some))
        with hosts.deadline(f"the end of epoch {epoch + 1}"):
            state = unreplicate(state)
        if not all(np.isfinite(array).all() for array in jax.tree.leaves(state)):
            raise _diverged(epoch + 1)
        return state, max(int(stop), int(unreplicate(pending[-1][1])))

    def _after_epoch(self, state: TrainState, before: Checkpoint) -> Checkpoint:
        """The history with this epoch's row, and the best weights so far."""
        size = self.batches.steps_per_epoch
        loss, accuracy = map(float, state.totals / size)
        epoch = int(state.step) // size
        row = {
            "epoch": epoch,
            "train_loss": loss,
            "train_accuracy": accuracy,
            **self._validate(state.result),
        }
        if not math.isfinite(row.get("validation_loss", 0)):
            raise _diverged(epoch)
        key, sign = f"validation_{self.settings.select}", -1 if self.settings.select == "loss" else 1
        # A tie goes to the later epoch, as does a score that is missing or undefined. There is none called "last".
        worse = any(sign * old.get(key, math.nan) > sign * row.get(key, math.nan) for old in before.history)
        best: dict[str, Any] = {} if worse else {"best": state.result, "best_epoch": epoch}
        return replace(before, history=[*before.history, row], **best)

    def _validate(self, variables: Any) -> dict[str, float]:
        data = self.validation
        if not len(data):
            return {}
        model, rows = self.learner.model, np.arange(len(data))
        logits = all_outputs(self.parallel.logits_of(variables), data, self.settings.batch_size)
        centres = position_centres(data.layout.window, self.batches.positions)
        labels = tuple(data.labels_of(target, rows, centres) for target in data.targets)
        scores = {"loss": float(self._loss(logits, labels))}
        for target, truth in zip(data.targets, labels, strict=True):
            known = known_part(target, truth, to_probabilities(model.logits_of(target, logits), target))
            ending = "" if target == data.targets[0] else f"_{target.name}"
            if len(known.labels):
                scores |= {name + ending: value for name, value in summary(known.labels, known.probabilities).items()}
        return {f"validation_{name}": value for name, value in scores.items()}


def _restored(start: TrainState, latest: dict[str, Any], folder: Path) -> TrainState:
    """The saved arrays in the shape of `start`. A checkpoint has only arrays, and so none of Optax's empty states."""
    expected = traverse_util.flatten_dict(serialization.to_state_dict(start), keep_empty_nodes=True)
    saved = traverse_util.flatten_dict(latest)
    shapes = {name: np.shape(array) for name, array in expected.items() if array is not traverse_util.empty_node}
    if shapes != {name: np.shape(array) for name, array in saved.items()}:
        raise EcgjaxError(f"the checkpoint in {folder} does not fit its config. Was config.toml edited?")
    return serialization.from_state_dict(start, traverse_util.unflatten_dict(expected | saved))


def _diverged(epoch: int) -> Diverged:
    return Diverged(
        f"the loss is not finite in epoch {epoch}. The last good checkpoint, if any, is kept. "
        "Lower train.learning_rate, or look for extreme values in the data."
    )


def _log_epoch(checkpoint: Checkpoint, epochs: int, left: str) -> None:
    row = checkpoint.history[-1]
    line = f"epoch {row['epoch']}/{epochs}: loss {row['train_loss']:.4f}"
    if "validation_accuracy" in row:
        line += f", validation accuracy {row['validation_accuracy']:.2%}, macro F1 {row['validation_macro_f1']:.3f}"
    log.info("%s; %s left", line, left)


@contextmanager
def _stop_requests() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM in the yielded list, in place of dying. A second Ctrl-C is not waited on."""
    requests = [0]

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in requests:
            raise KeyboardInterrupt
        requests.append(number)

    handled = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, note) for number in handled}
    try:
        yield requests
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if max(requests):  # it came during the last steps, and whatever follows should not start
        raise Stopped("Training is complete and saved. To go on, repeat the command with --resume.", max(requests))
