"""What the examples that are scored have in common with those that a run has seen."""

from dataclasses import dataclass

import numpy as np

from ecgjax.errors import listing
from ecgjax.examples.dataset import Dataset, digests_of

Overlap = dict[str, list[str]]


@dataclass(frozen=True, eq=False)
class Seen:
    """Digests of the samples, names and patients of the records that a run trained or validated on."""

    signals: np.ndarray
    records: np.ndarray
    patients: np.ndarray

    def __or__(self, other: "Seen") -> "Seen":
        return Seen(*map(np.union1d, vars(self).values(), vars(other).values()))


NOTHING_SEEN = Seen(*[digests_of([])] * 3)


def overlap_with(seen: Seen, records: np.ndarray, patients: np.ndarray, signals: np.ndarray) -> Overlap:
    """Of some records: those whose very samples were seen, and of the rest, the names and patients that were.

    A name proves nothing, since two data sets may both number their patients from 1.
    """
    same = np.isin(signals, seen.signals)
    named = ~same & np.isin(digests_of(records), seen.records)
    known = ~same & ~named & np.isin(digests_of(patients), seen.patients)
    return {
        "records": records[same].tolist(),
        "names": records[named].tolist(),
        "patients": np.unique(patients[known]).tolist(),
    }


def overlap_of(examples: Dataset, seen: Seen) -> Overlap:
    scored = np.unique(examples.index["record"])
    return overlap_with(seen, examples.records[scored], examples.patients[scored], examples.digests[scored])


def overlap_warnings(overlap: Overlap) -> list[str]:
    """A sentence on each kind of overlap that was found."""
    sentences = {
        "records": "The run was trained on the very samples of these scored records, which flatters the scores: {}.",
        "names": "Scored records have the names of training records. If they are the same, the scores flatter: {}.",
        "patients": "Scored patients also have training records. If they are the same people, the scores flatter: {}.",
    }
    return [text.format(listing(overlap[kind], 12)) for kind, text in sentences.items() if overlap[kind]]
