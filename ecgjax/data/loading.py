"""From the `[data]` section to a labelled `Dataset`."""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd

from ecgjax.config.sections import DataSettings
from ecgjax.data.cache import NoCache, cached_dataset
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_records import dataset_of_records, unread_records
from ecgjax.data.from_tables import dataset_of_rows
from ecgjax.data.labels import is_known, without_absent_classes
from ecgjax.data.shares import Share, joined_shares
from ecgjax.datasets import dataset_info, each_dataset
from ecgjax.datasets.doubts import collected_doubts
from ecgjax.datasets.labelled_record import GivenSplit
from ecgjax.datasets.record_names import matching
from ecgjax.targets import MEDIAN_BEAT
from ecgjax.terminal import held_back, log


def load_dataset(data: DataSettings, share: Share | None = None) -> Dataset:
    """Load the examples that `[data]` describes.

    With a `share`, this host reads only that, and gets all but the signals of the rest from the other hosts.
    """
    info, data_sets = dataset_info(data), each_dataset(data)
    with collected_doubts() as doubts:
        if info.rows:
            with info.opened(data) as path:
                dataset = dataset_of_rows(info.rows(path, data), data)
        else:
            dataset = _of_records(data, share.records if share else slice(None))
    dataset = replace(dataset, doubts=doubts)
    if share:
        with held_back():
            dataset = joined_shares(dataset, share, list(unread_records(data_sets[data.name])))
    if not info.rows:
        dataset = replace(dataset, fingerprint=hashlib.sha256(dataset.contents.tobytes()).hexdigest())
    label_sets = [label_set for settings in data_sets.values() for label_set in dataset_info(settings).label_sets]
    for name in {label_set.name for label_set in label_sets if label_set.drops_absent_classes}:
        if name in dataset.example_labels:
            dataset = without_absent_classes(dataset, name)
    for name, rows in dataset.rows_by_dataset().items():
        _assign_splits(dataset, rows, record_names(dataset, name), data_sets[name])
    _hold_out_unlabelled(dataset)
    return dataset


def _of_records(data: DataSettings, share: slice) -> Dataset:
    if any(dataset_info(settings).files for settings in each_dataset(data).values()):
        try:
            return cached_dataset(data, share)
        except NoCache as error:
            log.warning("The signals are held in memory, since ecgjax %s $XDG_CACHE_HOME names another place.", error)
    return dataset_of_records(data, None, share)


def _assign_splits(dataset: Dataset, rows: np.ndarray, names: dict[str, int], settings: DataSettings) -> None:
    """Records that a config names for a split take the place of any splits that the data set itself gives."""
    if settings.test_records:
        dataset.index["split"][rows] = GivenSplit.ANY
    elif settings.validation_records:
        dataset.index["split"][rows[dataset.index["split"][rows] == GivenSplit.VALIDATION]] = GivenSplit.ANY
    for split, wanted in (
        (GivenSplit.VALIDATION, settings.validation_records),
        (GivenSplit.TEST, settings.test_records),
    ):
        numbers = [names[name] for name in matching(wanted, names)[0]]
        dataset.index["split"][rows[np.isin(dataset.index["record"][rows], numbers)]] = split


def _hold_out_unlabelled(dataset: Dataset) -> None:
    """An example that teaches only its own median beat joins the split that its patient was given."""
    labels = [values for name, values in dataset.example_labels.items() if name != MEDIAN_BEAT]
    if labels and MEDIAN_BEAT in dataset.example_labels and not dataset.position_labels:
        is_unlabelled, splits = ~np.any([is_known(values) for values in labels], 0), dataset.index["split"]
        splits[is_unlabelled] = pd.Series(splits).groupby(dataset.example_patients).transform("max")[is_unlabelled]


def record_names(dataset: Dataset, data_set: str) -> dict[str, int]:
    """The position of each record of one data set, by the name that the data set itself gives it."""
    prefix = "" if data_set == dataset.sources[0] else f"{data_set}/"
    return {str(dataset.records[i]).removeprefix(prefix): int(i) for i in np.flatnonzero(dataset.sources == data_set)}
