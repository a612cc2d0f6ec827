"""What the examples that are scored have in common with those that a run has seen."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ecgjax.data.dataset import Dataset, digests_of
from ecgjax.errors import listing

_SENTENCES = {
    "records": "The run was {verb} on the very samples of these scored records, which flatters the scores: {}.",
    "names": "Scored records have the names of {split} records. If they are the same, the scores flatter: {}.",
    "patients": "Scored patients also have {split} records. If they are the same people, the scores flatter: {}.",
}


@dataclass(frozen=True, eq=False)
class Seen:
    """Digests of the samples, names and patients of the records that a run trained or validated on.

    `validated` has those of all three that it did not train on. It is empty for a run that did not store them.
    """

    signals: np.ndarray
    records: np.ndarray
    patients: np.ndarray
    validated: np.ndarray = field(default_factory=lambda: digests_of([]))

    @property
    def trained(self) -> np.ndarray:
        return np.setdiff1d(np.concatenate([self.signals, self.records, self.patients]), self.validated)

    def __or__(self, other: "Seen") -> "Seen":
        both = Seen(*map(np.union1d, vars(self).values(), vars(other).values()))
        return replace(both, validated=np.setdiff1d(both.validated, np.union1d(self.trained, other.trained)))


NOTHING_SEEN = Seen(*[digests_of([])] * 3)
# What weights from a user's own loop have seen. As a digest among the others, it passes to every run made from them.
UNKNOWN_DATA = replace(NOTHING_SEEN, signals=digests_of(["data that ecgjax does not know"]))
_UNKNOWN = (
    "These weights come from a loop of your own, so ecgjax does not know what they were trained on. If that included "
    "the scored examples or their patients, the scores flatter."
)


@dataclass(frozen=True)
class Overlap:
    """The scored `records` whose very samples a run has seen; of the rest, the `names` and `patients` that it has."""

    records: list[str]
    names: list[str]
    patients: list[str]
    only_validated: bool = False
    # Whether the weights have also seen data of which nothing is known.
    unknown: bool = False

    @property
    def stored(self) -> dict[str, Any]:
        """The keys of a result's JSON file."""
        lists = {kind: getattr(self, kind) for kind in _SENTENCES}
        flags = {"overlap_only_validated": bool(self) and self.only_validated, "training_data_unknown": self.unknown}
        return {"overlap": lists} | {name: True for name, holds in flags.items() if holds}

    @classmethod
    def of_result(cls, result: dict[str, Any]) -> "Overlap":
        lists = {kind: result.get("overlap", {}).get(kind, []) for kind in _SENTENCES}
        only_validated, unknown = (key in result for key in ("overlap_only_validated", "training_data_unknown"))
        return cls(**lists, only_validated=only_validated, unknown=unknown)

    def __bool__(self) -> bool:
        return bool(self.records or self.names or self.patients)

    def __or__(self, other: "Overlap") -> "Overlap":
        unknown = self.unknown or other.unknown
        if not self or not other:
            return replace(self or other, unknown=unknown)
        lists = {kind: sorted({*getattr(self, kind), *getattr(other, kind)}) for kind in _SENTENCES}
        return Overlap(**lists, only_validated=self.only_validated and other.only_validated, unknown=unknown)

    def __str__(self) -> str:
        """Summarise the overlap for a table's cell, as in `2 records, 1 patient`, or as nothing if there is none."""
        counts = {kind: len(getattr(self, kind)) for kind in _SENTENCES}
        text = ", ".join(f"{n:,} {kind if n > 1 else kind[:-1]}" for kind, n in counts.items() if n)
        if self.unknown:
            return text + ", and perhaps more" if text else "unknown"
        return f"{text} (only validated on)" if self and self.only_validated else text

    @property
    def warnings(self) -> list[str]:
        """A sentence on each kind of overlap that was found."""
        verb, split = ("validated", "validation") if self.only_validated else ("trained", "training")
        found = {kind: names for kind in _SENTENCES if (names := getattr(self, kind))}
        sentences = [
            _SENTENCES[kind].format(listing(names, 12), verb=verb, split=split) for kind, names in found.items()
        ]
        return [_UNKNOWN] * self.unknown + sentences


def overlap_with(seen: Seen, records: np.ndarray, patients: np.ndarray, signals: np.ndarray) -> Overlap:
    """Find the records whose very samples a run has seen, and among the rest, the names and patients that it has.

    A name proves nothing, since two data sets may both number their patients from 1.
    """
    same = np.isin(signals, seen.signals)
    named = ~same & np.isin(digests_of(records), seen.records)
    known = ~same & ~named & np.isin(digests_of(patients), seen.patients)
    shared = np.concatenate([signals[same], digests_of(records[named]), digests_of(patients[known])])
    only_validated = bool(np.isin(shared, seen.validated).all())
    lists = records[same].tolist(), records[named].tolist(), np.unique(patients[known]).tolist()
    return Overlap(*lists, only_validated, bool(np.isin(UNKNOWN_DATA.signals, seen.signals).all()))


def overlap_of(examples: Dataset, seen: Seen) -> Overlap:
    scored = np.unique(examples.index["record"])
    return overlap_with(seen, examples.records[scored], examples.patients[scored], examples.digests[scored])
