"""The training loop: it keeps the devices supplied with steps, and hands each epoch's end to the recorder."""

import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import serialization, traverse_util

from ecgjax.config.sections import Config
from ecgjax.data.batches import training_batches
from ecgjax.data.dataset import Dataset
from ecgjax.errors import EcgjaxError, Stopped
from ecgjax.models import compiled_initializer, create_model, output_positions
from ecgjax.models.layer_names import frozen_layers
from ecgjax.runs.checkpoints import Checkpoint, load_checkpoint
from ecgjax.terminal import log, progress
from ecgjax.training import hosts
from ecgjax.training.augmentation import augmentation_of
from ecgjax.training.feeding import Feeder
from ecgjax.training.history import History
from ecgjax.training.losses import class_weights, custom_loss_of
from ecgjax.training.parallel import Parallel, check_batch_size, replicate, to_devices, unreplicate
from ecgjax.training.recorder import Recorder
from ecgjax.training.steps import Learner, TrainState
from ecgjax.training.validation import Validation


class Training:
    """Building one checks that the config suits the data and the devices. `run` writes into a folder."""

    def __init__(self, config: Config, train: Dataset, validation: Dataset) -> None:
        check_batch_size(config.train.batch_size)
        self.settings = config.train
        model = create_model(config.model, train.targets, train.spec.covariate_channels)
        positions = output_positions(model, train.spec)
        self.batches = training_batches(config, train, positions, jax.process_index(), jax.process_count())
        variables = compiled_initializer(model, train.spec)(jax.random.key(config.seed))
        self.learner = Learner(
            model,
            config.train,
            steps=config.train.epochs * self.batches.steps_per_epoch,
            seed=config.seed,
            class_weights=class_weights(train, config.train.class_weights),
            frozen=frozen_layers(config.train.freeze, variables),
            augmentation=augmentation_of(config, train.spec),
            custom_loss=custom_loss_of(config, train.targets),
        )
        self.parallel, self.feeder = Parallel(self.learner, self.batches.positions), Feeder(self.batches)
        self.validation = Validation(self.learner, self.parallel, validation, self.batches.positions)
        self.start_from(variables)

    def start_from(self, variables: dict[str, Any]) -> None:
        self.start: TrainState = jax.device_get(jax.jit(self.learner.init)(variables))

    def run(self, folder: Path) -> Checkpoint:
        """Train to the last epoch, from the folder's checkpoint if it has one."""
        saved = load_checkpoint(folder) if hosts.is_writer() else None
        state = hosts.from_writer(self._resumed(saved, folder) if saved else self.start)
        checkpoint = replace(saved or Checkpoint(0, [], 0, {}, {}), step=int(state.step))
        first, last = checkpoint.step, self.learner.steps
        if saved:
            log.info("Going on from step %d of %d.", first, last)
        if first == last:
            if hosts.is_writer():  # it may have been killed between its last checkpoint and its history
                with closing(History(folder)) as history:
                    history.write(checkpoint.history)
            return checkpoint
        with _stop_requests() as requests:
            with Recorder(
                folder, checkpoint, self.settings, self.batches.steps_per_epoch, self.learner.model.targets[0]
            ) as recorder:
                stop = self._train(state, recorder, requests)
            if recorder.checkpoint.step < last:
                raise Stopped(f"Saved at step {recorder.checkpoint.step} of {last} in {folder}.", stop)
        return recorder.checkpoint

    def _resumed(self, saved: Checkpoint, folder: Path) -> TrainState:
        """Restore the state in the epoch that it had reached, also if an epoch now has more or fewer examples."""
        state, size = _restored(self.start, saved.latest, folder), self.batches.steps_per_epoch
        done = len(saved.history) * size
        step: Any = np.array(min(np.clip(state.step, done, done + size - 1), self.learner.steps), state.step.dtype)
        return state._replace(step=step)

    def _train(self, start: TrainState, recorder: Recorder, requests: list[int]) -> int:
        """Take the steps that are left. Returns the signal that stopped them sooner, or 0."""
        size, last = self.batches.steps_per_epoch, self.learner.steps
        state, data, zeros = replicate(start), replicate(self.feeder.device_data), replicate(0 * start.totals)
        before, stop, halted = None, 0, False
        with closing(self.feeder.calls(int(start.step), last)) as calls:
            for epoch, of_epoch in groupby(calls, lambda call: call[0].start // size):
                done = max(0, int(start.step) - epoch * size)
                with progress(f"epoch {epoch + 1}/{self.settings.epochs}", size, done) as advance:
                    for steps, fed in of_epoch:
                        with hosts.deadline(f"step {steps.start + 1}"):
                            state, *outcome = self.parallel.advance(state, data, fed, len(steps), max(requests))
                            # Only the call before is waited for, so the devices never run out of work.
                            loss, stop = unreplicate(before) if before else (0, 0)
                        before, halted = outcome, bool(stop or not np.isfinite(loss))
                        advance(len(steps))
                        if halted:
                            break
                copy = to_devices(state)  # the next step uses up the state itself
                validate = None if steps.stop % size else self.validation.start(copy.result)
                recorder.record(copy, validate, last=halted or steps.stop == last)
                if halted:
                    break
                state = state._replace(totals=to_devices(zeros))
        return int(stop)


def _restored(start: TrainState, latest: dict[str, Any], folder: Path) -> TrainState:
    """The saved arrays in the shape of `start`. A checkpoint has only arrays, and so none of Optax's empty states."""
    expected = traverse_util.flatten_dict(serialization.to_state_dict(start), keep_empty_nodes=True)
    saved = traverse_util.flatten_dict(latest)
    shapes = {name: np.shape(array) for name, array in expected.items() if array is not traverse_util.empty_node}
    if shapes != {name: np.shape(array) for name, array in saved.items()}:
        raise EcgjaxError(f"the checkpoint in {folder} does not fit its config. Was config.toml edited?")
    return serialization.from_state_dict(start, traverse_util.unflatten_dict(expected | saved))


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
        raise Stopped("Training is complete and saved.", max(requests))
