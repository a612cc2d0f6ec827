"""The examples of a signal that was made from a training record."""

from dataclasses import replace

import numpy as np

from ecgjax.examples.dataset import Dataset
from ecgjax.examples.targets import Offered, in_targets, is_known, labelled_examples
from ecgjax.recordings import Recording
from ecgjax.recordings.wfdb import Annotations
from ecgjax.signals.spans import NO_SPANS
from ecgjax.sources.labelled_record import LabelledRecord


def examples_of_copy(
    train: Dataset, offered: Offered, record: LabelledRecord, signal: np.ndarray, beats: np.ndarray, symbols: np.ndarray
) -> Dataset:
    """Cut `[time, leads]` as `train` was cut, and label it by its beats. It counts as the same record and patient."""
    assert train.layout.fs is not None
    recording = Recording(signal, train.layout.fs, train.layout.leads)
    copy = LabelledRecord(record.name, record.patient, recording, Annotations(beats, symbols, NO_SPANS))
    targets = [label_set.target for label_set in offered.values()]
    examples = labelled_examples(copy, signal, train.layout, targets, offered)
    examples = replace(in_targets(examples, train.targets), sources=train.sources[:1])
    return examples.select(is_known(examples.labels))
