"""Join the examples of many records into one data set."""

from dataclasses import replace

import numpy as np

from ecgjax.data.dataset import Arrays, Dataset


def concatenate(parts: list[Dataset]) -> Dataset:
    """Join data sets. This empties the list as it goes, so that the signal is never held twice."""
    joined = join_all_but_series(parts)
    position_labels = _joined([part.position_labels for part in parts])
    signal = np.empty((joined.edges[-1], len(joined.spec.leads)), np.float32)
    stop = len(signal)
    while parts:
        last = parts.pop().signal
        signal[stop - len(last) : stop] = last
        stop -= len(last)
    return replace(joined, signal=signal, position_labels=position_labels)


def join_all_but_series(parts: list[Dataset]) -> Dataset:
    """The index, the labels and all else of the parts, with the signal and the labels along it left to the caller."""
    sizes = [len(part) for part in parts]

    def offsets(counts: list[int]) -> np.ndarray:
        """Give each example the sum of the `counts` of the parts before its own."""
        return np.repeat(np.cumsum([0, *counts[:-1]]), sizes)

    index, extras = np.concatenate([part.index for part in parts]), _joined([part.extras for part in parts])
    index["anchor"] += offsets([part.edges[-1] for part in parts])
    index["record"] += offsets([len(part.records) for part in parts])
    for name in parts[0].tables:
        extras[name] += offsets([len(part.tables[name]) for part in parts])
    return replace(
        parts[0],
        edges=np.cumsum(np.concatenate([[0], *(np.diff(part.edges) for part in parts)])),
        index=index,
        extras=extras,
        tables=_joined([part.tables for part in parts]),
        example_labels=_joined([part.example_labels for part in parts]),
        records=np.concatenate([part.records for part in parts]),
        patients=np.concatenate([part.patients for part in parts]),
        sources=np.concatenate([part.sources for part in parts]),
        columns=_joined_columns(parts),
        digests=np.concatenate([part.digests for part in parts]),
        contents=np.concatenate([part.contents for part in parts]),
    )


def _joined(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _joined_columns(parts: list[Dataset]) -> Arrays:
    """A part that lacks a column has empty cells there."""
    headings = dict.fromkeys(heading for part in parts for heading in part.columns)
    return _joined(
        [
            {name: part.columns[name] if name in part.columns else np.full(len(part.records), "") for name in headings}
            for part in parts
        ]
    )
