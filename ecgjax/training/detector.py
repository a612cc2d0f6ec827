"""Train the second stage on the beats that the trained first stage finds, and calibrate the two together."""

from itertools import chain
from pathlib import Path
from typing import Any

from ecgjax.augment.recordings import augmented_recordings
from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset
from ecgjax.detector.loading import SECOND_STAGE, stage_config, window_model, write_calibrations
from ecgjax.detector.second_stage import beat_sequences, calibrated, each_record, with_found_beats
from ecgjax.models.model import Model
from ecgjax.terminal import log
from ecgjax.training import hosts
from ecgjax.training.loop import Training


def train_second_stage(
    config: Config, train: Dataset, validation: Dataset, model: Model, variables: Any, folder: Path
) -> None:
    """`model` and `variables` are the first stage, and `train` its examples before any were augmented."""
    assert config.second_stage is not None
    log.info("Finding beats for the second stage.")
    first, records = window_model(model, variables, train.spec), each_record(train)
    if hours := config.second_stage.altered_hours:
        # Other excerpts than the first stage saw, so that it errs in them as it will in new recordings.
        records = chain(
            records, augmented_recordings(with_found_beats(train, first), config.data, hours, [config.seed, 5])
        )
    sequences = beat_sequences(records, first)
    hosts.require_same(str(len(sequences)), "beats for the second stage")
    training = Training(stage_config(config), sequences, beat_sequences(each_record(validation), first))
    checkpoint = training.run(folder / SECOND_STAGE)
    if hosts.is_writer():
        second = window_model(training.learner.model, checkpoint.best, sequences.spec)
        write_calibrations(folder, calibrated(validation, first, second))
