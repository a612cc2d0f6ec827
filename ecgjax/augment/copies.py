"""Turn a signal that was made from a training record into examples, and divide such signals among the data sets."""

from dataclasses import replace

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.labels import Offered, in_targets, is_known, labelled_examples
from ecgjax.datasets import each_dataset
from ecgjax.datasets.labelled_record import LabelledRecord
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations
from ecgjax.signals.spans import NO_SPANS


def examples_of_copy(
    train: Dataset, offered: Offered, record: LabelledRecord, signal: np.ndarray, beats: np.ndarray, symbols: np.ndarray
) -> Dataset:
    """Window `[time, leads]` as `train` was, and label it by its beats. It counts as the same record and patient."""
    assert train.spec.fs is not None
    recording = Recording(signal, train.spec.fs, train.spec.leads)
    copy = LabelledRecord(record.name, record.patient, recording, Annotations(beats, symbols, NO_SPANS))
    targets = [label_set.target for label_set in offered.values()]
    examples = labelled_examples(copy, signal, train.spec, targets, offered)
    examples = replace(in_targets(examples, train.targets), sources=train.sources[:1])
    return examples.select(is_known(examples.labels))


def sampling_weights(train: Dataset, data: DataSettings) -> dict[str, float]:
    """Data sets without a fraction of their own divide the rest by their lengths."""
    sizes = {name: len(rows) for name, rows in train.rows_by_dataset().items()}
    given = {name: settings.share for name, settings in each_dataset(data).items() if settings.share}
    rest = sum(size for name, size in sizes.items() if name not in given)
    return {name: given.get(name) or (1 - sum(given.values())) * size / rest for name, size in sizes.items()}


def as_record(signal: np.ndarray, labels: dict[str, np.ndarray], train: Dataset, number: int) -> Dataset:
    """The examples of `[time]` and its dense labels, called like the record of `train` that they are from."""
    assert train.spec.fs is not None
    examples = train.spec.windowing.examples(train.spec, signal[:, None], train.spec.fs, None, NO_SPANS)
    return replace(examples, targets=train.targets, position_labels=labels, **train.about_record(number))
