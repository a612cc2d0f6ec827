"""How much each source gives to the altered excerpts, and how an excerpt becomes a record again."""

from dataclasses import replace

import numpy as np

from ecgjax.examples.dataset import Dataset
from ecgjax.settings import DataSettings
from ecgjax.signals.spans import NO_SPANS
from ecgjax.sources import each_source


def source_shares(train: Dataset, data: DataSettings) -> dict[str, float]:
    """Sources without a share of their own divide the rest by their lengths."""
    sizes = {name: len(rows) for name, rows in train.rows_by_source().items()}
    given = {name: source.share for name, source in each_source(data).items() if source.share}
    rest = sum(size for name, size in sizes.items() if name not in given)
    return {name: given.get(name) or (1 - sum(given.values())) * size / rest for name, size in sizes.items()}


def as_record(signal: np.ndarray, labels: dict[str, np.ndarray], train: Dataset, number: int) -> Dataset:
    """The examples of `[time]` and its labels of positions, called like the record of `train` that they are from."""
    assert train.layout.fs is not None
    examples = train.layout.cutting.examples(train.layout, signal[:, None], train.layout.fs, None, NO_SPANS)
    return replace(examples, targets=train.targets, position_labels=labels, **train.about_record(number))
