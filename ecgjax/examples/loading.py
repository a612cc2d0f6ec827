"""From the `[data]` section to a labelled `Dataset`."""

from dataclasses import replace

import numpy as np

from ecgjax.examples.cache import NoCache, cached_dataset
from ecgjax.examples.dataset import Dataset
from ecgjax.examples.from_records import dataset_of_records
from ecgjax.examples.from_tables import dataset_of_rows
from ecgjax.examples.joining import concatenate
from ecgjax.examples.targets import without_absent_classes
from ecgjax.settings import DataSettings
from ecgjax.sources import each_source, source_of
from ecgjax.sources.labelled_record import Part
from ecgjax.sources.record_names import matching
from ecgjax.terminal import log


def load_dataset(data: DataSettings, as_format_1: bool = False) -> Dataset:
    """`as_format_1` is for the data of a run of that format, which read tables by other rules."""
    source, sources = source_of(data), each_source(data)
    if source.rows:
        with source.opened(data) as path:
            dataset = replace(dataset_of_rows(source.rows(path, data, as_format_1), data), as_format_1=as_format_1)
    else:
        dataset = _of_records(data)
    label_sets = [label_set for settings in sources.values() for label_set in source_of(settings).label_sets]
    for name in {label_set.name for label_set in label_sets if label_set.drops_absent_classes}:
        if name in dataset.example_labels:
            dataset = without_absent_classes(dataset, name)
    for name, rows in dataset.rows_by_source().items():
        _assign_parts(dataset, rows, record_names(dataset, name), sources[name])
    return replace(dataset, reading_rules=data.reading_rules)


def _of_records(data: DataSettings) -> Dataset:
    if any(source_of(settings).files for settings in each_source(data).values()):
        try:
            return cached_dataset(data)
        except NoCache as error:
            log.warning("The signals are held in memory, since ecgjax %s $XDG_CACHE_HOME names another place.", error)
    return dataset_of_records(data, lambda parts: concatenate(list(parts)))


def _assign_parts(dataset: Dataset, rows: np.ndarray, names: dict[str, int], source: DataSettings) -> None:
    """Records that a config names for a part take the place of any parts that the source itself gives."""
    if source.test_records:
        dataset.index["part"][rows] = Part.ANY
    elif source.validation_records:
        dataset.index["part"][rows[dataset.index["part"][rows] == Part.VALIDATION]] = Part.ANY
    for part, wanted in ((Part.VALIDATION, source.validation_records), (Part.TEST, source.test_records)):
        numbers = [names[name] for name in matching(wanted, names)[0]]
        dataset.index["part"][rows[np.isin(dataset.index["record"][rows], numbers)]] = part


def record_names(dataset: Dataset, source: str) -> dict[str, int]:
    """The position of each record of one source, by the name that the source itself gives it."""
    prefix = "" if source == dataset.sources[0] else f"{source}/"
    return {str(dataset.records[i]).removeprefix(prefix): int(i) for i in np.flatnonzero(dataset.sources == source)}
