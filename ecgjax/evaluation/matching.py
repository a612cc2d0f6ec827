"""Beat-by-beat scoring after ANSI/AAMI EC57: found beats against a reference."""

from typing import Any

import numpy as np

from ecgjax.datasets.labels import beat_labels, classes_of
from ecgjax.evaluation.metrics import ratio
from ecgjax.recordings.wfdb import Annotations

CLASSES = classes_of("aami")
LEARNING_SECONDS = 300
_TOLERANCE_SECONDS = 0.15
_NONE = len(CLASSES)


def match(reference: np.ndarray, found: np.ndarray, tolerance: float) -> np.ndarray:
    """For each of the sorted `reference` beats, its partner in the sorted `found`, or -1. Closest pairs first."""
    first, last = (
        np.searchsorted(found, reference - tolerance),
        np.searchsorted(found, reference + tolerance, "right"),
    )
    pairs = [(abs(found[j] - beat), i, j) for i, beat in enumerate(reference) for j in range(first[i], last[i])]
    partners, taken = np.full(len(reference), -1), np.zeros(len(found), bool)
    for _, i, j in sorted(pairs):
        if partners[i] < 0 and not taken[j]:
            partners[i], taken[j] = j, True
    return partners


def beat_table(reference: Annotations, found: np.ndarray, symbols: np.ndarray, fs: float, skip: float) -> np.ndarray:
    """Counts by reference class and found class. The last column is missed beats, the last row false ones.

    The first `skip` seconds and spans of ventricular flutter do not count.
    """
    labels = beat_labels(reference.symbols, "aami")
    beats, labels = reference.samples[labels >= 0], labels[labels >= 0]
    partners = match(beats, found, _TOLERANCE_SECONDS * fs)
    called = np.append(beat_labels(symbols, "aami"), _NONE)  # a partner of -1 reads the last entry
    false = np.setdiff1d(np.arange(len(found)), partners)

    times = np.concatenate([beats, found[false]])
    rows = np.concatenate([labels, np.full(len(false), _NONE)])
    columns = np.concatenate([called[partners], called[false]])
    counted = times >= skip * fs
    for start, stop in reference.flutter:
        counted &= (times < start) | (times > stop)
    table = np.zeros((_NONE + 1, _NONE + 1), np.int64)
    np.add.at(table, (rows[counted], columns[counted]), 1)
    return table


def beat_scores(table: np.ndarray) -> dict[str, Any]:
    """Sensitivity and precision of finding beats, and of S and V, from a `beat_table`."""

    def scores(hits: int, support: int, calls: int) -> dict[str, Any]:
        return {"support": support, "sensitivity": ratio(hits, support), "precision": ratio(hits, calls)}

    result = {"beats": scores(table[:_NONE, :_NONE].sum(), table[:_NONE].sum(), table[:, :_NONE].sum())}
    # EC57 does not hold it against V to call a fusion or unclassifiable beat V, nor the latter against S.
    for name, excused in (("S", "Q"), ("V", "FQ")):
        i = CLASSES.index(name)
        calls = table[:, i].sum() - sum(table[CLASSES.index(other), i] for other in excused)
        result[name] = scores(table[i, i], table[i].sum(), calls)
    return result
