"""Train one model into one run folder, on one host or several."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ecgjax.config import Config
from ecgjax.datasets.dataset import Dataset
from ecgjax.datasets.variants import with_variants
from ecgjax.errors import EcgjaxError
from ecgjax.runs.data import OwnData
from ecgjax.runs.folder import check_folder, locked, write_config
from ecgjax.runs.manifest import MANIFEST, describe, read_manifest, write_manifest
from ecgjax.runs.run import Run
from ecgjax.runs.split import draw_split, read_split, write_split
from ecgjax.terminal import log
from ecgjax.training import hosts
from ecgjax.training.loop import Training


@contextmanager
def trained(
    config: Config, dataset: Dataset, folder: Path, resume: bool, fold: tuple[int, int, int] | None = None
) -> Iterator[tuple[Run, OwnData] | None]:
    """Yield the trained run and its data while the folder is still locked; None on other hosts.

    All that can be refused is refused before anything is written.
    """
    split = draw_split(dataset, config, fold)
    train = with_variants(dataset.select(split.train), config)
    sizes = f"{len(train):,} to train, {len(split.validation):,} to validate, {len(split.test):,} to test"
    log.info("%s data, split by %s: %s.", config.data.name, config.data.split, sizes)
    training = Training(config, train, dataset.select(split.validation))
    hosts.require_same(config.model_dump_json(exclude={"data": {"path"}}), "config")
    hosts.require_same(dataset.fingerprint + split.test.tobytes().hex() + split.validation.tobytes().hex(), "data")
    if not hosts.is_writer():
        training.run(folder)
        yield None
        return

    with locked(folder):
        check_folder(folder, config, resume)
        write_config(folder, config)
        if not (folder / MANIFEST).is_file():
            write_split(folder, dataset, split)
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
        checkpoint = training.run(folder)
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
