"""Train the second stage on the beats that the trained first stage finds, and calibrate the two together."""

from itertools import chain
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ecgjax.augment.recordings import augmented_recordings
from ecgjax.config.reading import run_folder
from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset
from ecgjax.models.model import Model
from ecgjax.reading.beats.calibration import Calibration
from ecgjax.reading.beats.loading import (
    SECOND_STAGE,
    is_finished,
    read_second_stage,
    stage_config,
    write_calibrations,
)
from ecgjax.reading.beats.second_stage import beat_sequences, calibrated, each_record, with_found_beats
from ecgjax.reading.scanning import window_model
from ecgjax.terminal import log
from ecgjax.training import hosts
from ecgjax.training.loop import Training


def train_second_stage(
    config: Config, train: Dataset, validation: Dataset, model: Model, variables: Any, folder: Path
) -> None:
    """Train a detector's second stage.

    `model` and `variables` are the first, and `train` its examples before any were augmented.
    """
    assert config.second_stage is not None
    log.info("Finding beats for the second stage.")
    first, records = window_model(model, variables, train.spec), each_record(train)
    if hours := config.second_stage.altered_hours:
        # Other excerpts than the first stage saw, so that it errs in them as it will in new recordings.
        found, recorded_noise = with_found_beats(train, first), config.augment.recorded_noise
        records = chain(records, augmented_recordings(found, config.data, hours, [config.seed, 5], recorded_noise))
    sequences = beat_sequences(records, first)
    hosts.require_same(str(len(sequences)), "beats for the second stage")
    training = Training(stage_config(config), sequences, beat_sequences(each_record(validation), first))
    earlier = _take_earlier_stage(training, config) if hosts.is_writer() else {}
    checkpoint = training.run(folder / SECOND_STAGE)
    if hosts.is_writer():
        second = window_model(training.learner.model, checkpoint.best, sequences.spec)
        write_calibrations(folder, calibrated(validation, first, second, earlier))


def _take_earlier_stage(training: Training, config: Config) -> dict[str, Calibration]:
    """Start from the second stage of `train.start_from`, if it has one of this shape, and return its calibrations."""
    if not config.train.start_from or not is_finished(folder := run_folder(config.train.start_from)):
        return {}
    weights, calibrations = read_second_stage(folder)
    if jax.tree.map(np.shape, weights) != jax.tree.map(np.shape, training.start.variables):
        log.warning("The second stage starts at random, since that of %s has another shape.", folder)
        return {}
    training.start_from(weights)
    return calibrations
