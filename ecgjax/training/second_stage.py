"""Train the second stage on the beats that the trained first stage finds, and calibrate the two together."""

from itertools import chain
from pathlib import Path
from typing import Any

from ecgjax.config import Config
from ecgjax.detection.beat_sequences import beat_sequences, calibrated, each_record, with_found_beats
from ecgjax.examples.altered.recordings import altered_recordings
from ecgjax.examples.dataset import Dataset
from ecgjax.models.model import Model
from ecgjax.runs.second_stage import SECOND_STAGE, network, stage_config, write_calibrations
from ecgjax.terminal import log
from ecgjax.training import hosts
from ecgjax.training.loop import Training


def train_second_stage(
    config: Config, train: Dataset, validation: Dataset, model: Model, variables: Any, folder: Path
) -> None:
    """`model` and `variables` are the first stage, and `train` its examples before any were altered."""
    assert config.second_stage is not None
    log.info("Finding beats for the second stage.")
    first, records = network(model, variables, train.layout), each_record(train)
    if hours := config.second_stage.altered_hours:
        # Other excerpts than the first stage saw, so that it errs in them as it will in new recordings.
        records = chain(
            records, altered_recordings(with_found_beats(train, first), config.data, hours, [config.seed, 5])
        )
    sequences = beat_sequences(records, first)
    hosts.require_same(str(len(sequences)), "beats for the second stage")
    training = Training(stage_config(config), sequences, beat_sequences(each_record(validation), first))
    checkpoint = training.run(folder / SECOND_STAGE)
    if hosts.is_writer():
        second = network(training.learner.model, checkpoint.best, sequences.layout)
        write_calibrations(folder, calibrated(validation, first, second))
