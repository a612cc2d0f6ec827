"""Train one model into one run folder, on one host or several."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ecgjax.augment.offline import training_examples
from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset
from ecgjax.data.fitting import fitted_to
from ecgjax.data.shares import with_signals_of
from ecgjax.data.splits import Split, draw_split, protocol_of
from ecgjax.datasets import each_dataset
from ecgjax.errors import EcgjaxError, option
from ecgjax.evaluation.checks import check_evaluation
from ecgjax.evaluation.overlap import NOTHING_SEEN, Seen
from ecgjax.reading.beats.loading import is_finished
from ecgjax.runs.checkpoints import Checkpoint, has_checkpoint
from ecgjax.runs.data import OwnData, require_same_data, seen_by
from ecgjax.runs.folder import check_folder, how_to_train_again, locked, write_config
from ecgjax.runs.manifest import MANIFEST, describe, read_manifest, write_manifest
from ecgjax.runs.split import read_split, write_split
from ecgjax.runs.stored import StoredRun, open_run
from ecgjax.terminal import log
from ecgjax.training import hosts
from ecgjax.training.detector import train_second_stage
from ecgjax.training.fine_tuning import with_weights_of
from ecgjax.training.loop import Training

# Hosts that share the data exchange the held-out examples, and so many of the others for the baselines.
_TRAINING_SAMPLE = 5000


@contextmanager
def trained(
    config: Config, dataset: Dataset, folder: Path, resume: bool, fold: tuple[int, int, int] | None = None
) -> Iterator[tuple[StoredRun, OwnData] | None]:
    """Yield the trained run and its data while the folder is still locked; None on other hosts.

    All that can be refused is refused before anything is written.
    """
    split = draw_split(dataset, config, fold)
    dataset = fitted_to(dataset, split.train, config)
    check_evaluation(config, dataset, split)
    train = training_examples(dataset, split, config)
    sizes = f"{len(train):,} to train, {len(split.validation):,} to validate, {len(split.test):,} to test"
    log.info(
        "%s data, split by %s: %s.", " and ".join(each_dataset(config.data)), protocol_of(dataset, config.data), sizes
    )
    hosts.require_same(dataset.fingerprint + split.test.tobytes().hex() + split.validation.tobytes().hex(), "data")
    if dataset.is_shared and (share := hosts.share_for(config)):
        sample = np.random.default_rng(0).permutation(split.train)[:_TRAINING_SAMPLE]
        dataset = with_signals_of(dataset, np.concatenate([split.validation, split.test, sample]), share)
    training = Training(config, train, dataset.select(split.validation))
    if not hosts.is_writer():
        _run_stages(training, config, OwnData(dataset, split), folder)
        yield None
        return

    inherited = _take_first_weights(training, config, train, folder)
    with locked(folder):
        check_folder(folder, config, resume)
        if (folder / MANIFEST).is_file():
            _require_same_start(folder, config, dataset, split, fold)
        write_config(folder, config)
        if not (folder / MANIFEST).is_file():
            write_split(folder, dataset, split, inherited)
            write_manifest(folder, describe(dataset, fold=fold))
        checkpoint = _run_stages(training, config, OwnData(dataset, split), folder)
        run = StoredRun(
            folder,
            config,
            training.learner.model,
            checkpoint.best,
            read_manifest(folder),
            checkpoint.history,
            checkpoint.best_epoch,
        )
        yield run, OwnData(dataset, split)


def _require_same_start(
    folder: Path, config: Config, dataset: Dataset, split: Split, fold: tuple[int, int, int] | None
) -> None:
    require_same_data(folder, dataset, config.data)
    manifest = read_manifest(folder)
    if manifest.covariates != dataset.spec.covariates:
        raise EcgjaxError(f"{folder} was started with other values of its covariates. Was the table edited?")
    if manifest.fold != fold:
        raise EcgjaxError(f"{folder} belongs to another cross-validation. Choose another {option('out')}.")
    if read_split(folder, config, dataset) != split:
        raise EcgjaxError(
            f"{folder} was started with another split, so training examples would be tested. If the patients were "
            f"edited, undo that. If not, ecgjax now tells them apart in another way. {how_to_train_again(folder)}"
        )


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
    earlier = open_run(config.train.start_from)
    training.start_from(with_weights_of(earlier, training.start.variables, config, train))
    return seen_by(earlier)
