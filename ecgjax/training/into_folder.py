"""Train one model into one run folder, on one host or several."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ecgjax.config import Config
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.overlap import NOTHING_SEEN, Seen
from ecgjax.examples.altered.added import with_altered_recordings
from ecgjax.examples.altered.splices import with_spliced_segments
from ecgjax.examples.altered_copies import with_altered_copies
from ecgjax.examples.dataset import Dataset
from ecgjax.examples.splits import protocol_of, training_part
from ecgjax.runs.checkpoints import Checkpoint, has_checkpoint
from ecgjax.runs.data import OwnData, seen_by
from ecgjax.runs.folder import check_folder, locked, training_settings, write_config
from ecgjax.runs.manifest import MANIFEST, describe, read_manifest, write_manifest
from ecgjax.runs.run import Run, load_run
from ecgjax.runs.second_stage import is_finished
from ecgjax.runs.split import draw_split, read_split, write_split
from ecgjax.sources import each_source
from ecgjax.terminal import log
from ecgjax.training import hosts
from ecgjax.training.fine_tuning import with_weights_of
from ecgjax.training.loop import Training
from ecgjax.training.second_stage import train_second_stage


@contextmanager
def trained(
    config: Config, dataset: Dataset, folder: Path, resume: bool, fold: tuple[int, int, int] | None = None
) -> Iterator[tuple[Run, OwnData] | None]:
    """Yield the trained run and its data while the folder is still locked; None on other hosts.

    All that can be refused is refused before anything is written.
    """
    split = draw_split(dataset, config, fold)
    train = with_spliced_segments(training_part(dataset, split), config.data, config.augment, config.seed)
    train = with_altered_copies(train, config.data, config.augment, config.seed)
    train = with_altered_recordings(train, config.data, config.augment.altered_hours, config.seed)
    sizes = f"{len(train):,} to train, {len(split.validation):,} to validate, {len(split.test):,} to test"
    log.info(
        "%s data, split by %s: %s.", " and ".join(each_source(config.data)), protocol_of(dataset, config.data), sizes
    )
    training = Training(config, train, dataset.select(split.validation))
    hosts.require_same(json.dumps(training_settings(config) | {"train.start_from": None}), "config")
    hosts.require_same(dataset.fingerprint + split.test.tobytes().hex() + split.validation.tobytes().hex(), "data")
    if not hosts.is_writer():
        _run_stages(training, config, OwnData(dataset, split), folder)
        yield None
        return

    inherited = _take_first_weights(training, config, train, folder)
    with locked(folder):
        check_folder(folder, config, resume)
        write_config(folder, config)
        if not (folder / MANIFEST).is_file():
            write_split(folder, dataset, split, inherited)
            write_manifest(folder, describe(dataset, fold))
        manifest = read_manifest(folder)
        if difference := manifest.data_difference(dataset):
            raise EcgjaxError(f"{folder} was started on other data: {difference}. Name its data with --data.")
        if manifest.fold != fold:
            raise EcgjaxError(f"{folder} belongs to another cross-validation. Choose another --out.")
        if read_split(folder, manifest, config, dataset) != split:
            raise EcgjaxError(
                f"{folder} was started with another split, so training examples would be tested. "
                "Were the patients edited? Undo that, or choose another --out."
            )
        checkpoint = _run_stages(training, config, OwnData(dataset, split), folder)
        run = Run(
            folder,
            config,
            training.learner.model,
            checkpoint.best,
            manifest,
            checkpoint.history,
            checkpoint.best_epoch,
        )
        yield run, OwnData(dataset, split)


def _run_stages(training: Training, config: Config, own: OwnData, folder: Path) -> Checkpoint:
    """Train the model, and then its second stage if it has one. The checkpoint is the model's."""
    checkpoint = training.run(folder)
    if config.second_stage and not hosts.from_writer(np.array(is_finished(folder))):
        # After a resume, only the writer knows the best weights.
        best = hosts.from_writer(checkpoint.best or training.start.variables)
        train, validation = own.dataset.select(own.split.train), own.dataset.select(own.split.validation)
        train_second_stage(config, train, validation, training.learner.model, best, folder)
    return checkpoint


def _take_first_weights(training: Training, config: Config, train: Dataset, folder: Path) -> Seen:
    """Apply `train.start_from`, and return what that run had seen. A run that has saved weights needs it no more."""
    if frozen := sorted(training.learner.frozen):
        log.info("Frozen: %s.", ", ".join(frozen))
    if not config.train.start_from or has_checkpoint(folder):
        return NOTHING_SEEN
    earlier = load_run(config.train.start_from)
    training.start_from(with_weights_of(earlier, training.start.variables, config, train))
    return seen_by(earlier)
