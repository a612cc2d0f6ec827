"""A data set is signals plus an index. Windows are cut only when a batch is drawn."""

from __future__ import annotations

import hashlib
import mmap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgjax.data.covariates import Covariate
from ecgjax.data.windowing import Windowing, windowing_named
from ecgjax.io.stored_signal import StoredSignal, pieces
from ecgjax.targets import Target

INDEX = np.dtype(
    [
        ("record", np.int32),  # position in `Dataset.records`
        ("sample", np.int64),  # the beat, or the start of the window, at the record's own rate
        ("anchor", np.int64),  # the same place in `Dataset.signal`
        ("split", np.int8),  # a `GivenSplit`
    ]
)
Arrays = dict[str, np.ndarray]
_COVARIATES = "covariates"
_MOST_MAPPED_BYTES = 3 << 29


@dataclass(frozen=True)
class InputSpec:
    """What a model's input is. `fs` is None for a table that does not state its rate."""

    fs: float | None
    leads: tuple[str, ...]
    window: int
    cut: str
    standardize: bool
    # They are the last channels, and constant along the window.
    covariates: tuple[Covariate, ...] = ()
    # Whether a recording may lack some of the leads. The model gets zeros in their place.
    optional_leads: bool = False

    @property
    def windowing(self) -> Windowing:
        return windowing_named(self.cut)

    @property
    def before(self) -> int:
        """How many samples of a window precede its anchor."""
        return self.window // 2 if self.windowing.centred else 0

    @property
    def signal_channels(self) -> int:
        """The leads, and any other series that the windowing puts beside them."""
        return len(self.leads) + self.windowing.extra_series

    @property
    def channels(self) -> int:
        return len(self.leads) + self.windowing.extra_channels + self.covariate_channels

    @property
    def covariate_channels(self) -> int:
        return sum(covariate.width for covariate in self.covariates)


@dataclass(frozen=True, eq=False)
class Dataset:
    """`signal` is `[time, leads]`, all records end to end; record `i` is `signal[edges[i] : edges[i + 1]]`."""

    spec: InputSpec
    signal: np.ndarray
    edges: np.ndarray
    index: np.ndarray
    # What the windowing knows of each example. One that is named like one of the `tables` holds row numbers of it.
    extras: Arrays = field(default_factory=dict)
    tables: Arrays = field(default_factory=dict)

    # Sorted places in `signal` that a window does not cross, as it does not cross a record's edge.
    split_boundaries: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    # For each record: its name, patient and data set, and a digest by which its samples are known under another name.
    records: np.ndarray = field(default_factory=lambda: np.array([""]))
    patients: np.ndarray = field(default_factory=lambda: np.array([""]))
    sources: np.ndarray = field(default_factory=lambda: np.array([""]))
    digests: np.ndarray = field(default_factory=lambda: np.zeros(1, np.uint64))
    # For each record, a digest of its name, its samples and its labels.
    contents: np.ndarray = field(default_factory=lambda: np.zeros(1, np.uint64))

    # By heading, for each record: what else its table says, as text.
    columns: Arrays = field(default_factory=dict)
    # The first target is the main one.
    targets: tuple[Target, ...] = ()
    # By target: `[examples]` of class numbers, or `[examples, classes]` of zeros and ones. UNKNOWN masks either.
    # In regression, `[examples, quantities]` of floats, masked by NaN.
    example_labels: Arrays = field(default_factory=dict)
    # By target: `[time]` beside `signal`, in which bit `i` says that class `i` is possible. Zero means unknown.
    position_labels: Arrays = field(default_factory=dict)

    # A digest of what the data sets read, which tells whether two copies of the data agree.
    fingerprint: str = ""
    # Whether other hosts hold some of the records, which then have no samples here.
    is_shared: bool = False
    # False where a data set does not say whose its records are, so that each counts as a patient.
    names_patients: bool = True
    # What the readers had to assume, and may have got wrong; and why each record that gave no example was left out.
    doubts: Sequence[str] = ()
    left_out: Sequence[str] = ()
    # The files that state no sampling rate, and were taken to have `data.fs`.
    rateless: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.index)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.targets[0].classes

    @property
    def labels(self) -> np.ndarray:
        """The labels of the main target, which must have a label for each example."""
        return self.example_labels[self.targets[0].name]

    @property
    def multilabel(self) -> bool:
        return self.targets[0].multilabel

    @property
    def example_records(self) -> np.ndarray:
        return self.records[self.index["record"]]

    @property
    def example_patients(self) -> np.ndarray:
        return self.patients[self.index["record"]]

    def rows_by_dataset(self) -> dict[str, np.ndarray]:
        """The examples of each data set that has any, in the order of the config."""
        of_example = self.sources[self.index["record"]]
        rows = {name: np.flatnonzero(of_example == name) for name in dict.fromkeys(self.sources.tolist())}
        return {name: some for name, some in rows.items() if len(some)}

    def about_record(self, number: int) -> dict[str, Any]:
        return self.about_records(np.array([number]))

    def about_records(self, numbers: np.ndarray) -> dict[str, Any]:
        """The fields that a data set of just these records would have for their names, patients and so on."""
        about = {name: getattr(self, name)[numbers] for name in ("records", "patients", "sources", "digests")}
        about["contents"] = self.contents.take(numbers, mode="clip")  # the rows of a table have none of their own
        return about | {"columns": {heading: cells[numbers] for heading, cells in self.columns.items()}}

    @property
    def has_samples(self) -> np.ndarray:
        """Whether this host holds the signal of each example."""
        return np.diff(self.edges)[self.index["record"]] > 0

    def held(self) -> Dataset:
        """The examples whose signal this host holds."""
        return self.select(np.flatnonzero(self.has_samples)) if self.is_shared else self

    def signal_of(self, record: int) -> np.ndarray:
        return self.samples_at(np.arange(*self.edges[record : record + 2]))

    def samples_at(self, places: np.ndarray) -> np.ndarray:
        """Read the signal at some samples, as `[*places.shape, leads]`."""
        samples = self.signal.take(places, axis=0, mode="clip")
        _release(self.signal)
        return samples

    def with_covariates(self, by_record: np.ndarray) -> Dataset:
        """Attach `[records, channels]` of coded covariates, which the data set's input spec must list."""
        if not self.spec.covariates:
            return self
        return replace(self, extras=self.extras | {_COVARIATES: by_record[self.index["record"]]})

    def select(self, rows: np.ndarray) -> Dataset:
        """Select some examples as a data set that shares this one's signal."""
        extras = {name: values[rows] for name, values in self.extras.items()}
        labels = {name: values[rows] for name, values in self.example_labels.items()}
        return replace(self, index=self.index[rows], extras=extras, example_labels=labels)

    def inputs(self, rows: np.ndarray, shifts: np.ndarray | int = 0) -> np.ndarray:
        """What the model sees: `[rows, window, channels]`, with the leads first."""
        x = self.spec.windowing.inputs(self, rows, shifts)
        if not self.spec.covariates:
            return x
        xp, values = x.__array_namespace__(), self.extras[_COVARIATES][rows, None]
        return xp.concatenate([x, xp.broadcast_to(values, (*x.shape[:2], values.shape[2]))], -1)

    def windows(self) -> tuple[Dataset, np.ndarray]:
        """The windows from which the examples are scored, and the example that each belongs to, in rising order."""
        return self.spec.windowing.windows(self)

    def raw(self, rows: np.ndarray, start: np.ndarray | int, length: int) -> np.ndarray:
        """Cut `[rows, length, leads]` from `start` samples after each anchor. A record's edge repeats."""
        starts, (first, stop) = self.index["anchor"][rows] + start, self.bounds(rows)
        if len(starts) and ((starts >= first) & (starts + length <= stop)).all():
            # Each window is then one block of memory, which is copied many times faster than its samples.
            windows = np.ascontiguousarray(sliding_window_view(self.signal, length, 0).swapaxes(1, 2)[starts])
            _release(self.signal)
            return windows
        places = starts[:, None] + np.arange(length)
        return self.samples_at(np.clip(places, first[:, None], stop[:, None] - 1, out=places))

    def bounds(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each example's record starts and stops in `signal`, or its stretch between two split boundaries."""
        record = self.index["record"][rows]
        first, stop = self.edges[record], self.edges[record + 1]
        if not len(self.split_boundaries):
            return first, stop
        boundaries = np.concatenate([[0], self.split_boundaries, self.edges[-1:]])
        after = np.searchsorted(self.split_boundaries, self.index["anchor"][rows], "right") + 1
        return np.maximum(first, boundaries[after - 1]), np.minimum(stop, boundaries[after])

    def labels_of(self, target: Target, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Each example's label; for a dense target, those at these `samples` of its window."""
        if not target.dense:
            return self.example_labels[target.name][rows]
        places = (self.index["anchor"][rows] - self.spec.before)[:, None] + samples
        first, stop = self.bounds(rows)
        inside = (places >= first[:, None]) & (places < stop[:, None])
        return self.position_labels[target.name].take(places, mode="clip") * inside


def _release(signal: np.ndarray) -> None:
    """Give the pages of a large mapped file back to the system's cache, so that they do not count as our memory."""
    owner: Any = signal
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and len(owner) > _MOST_MAPPED_BYTES and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)


def position_centres(window: int, positions: int) -> np.ndarray:
    """The sample of a window that each of a model's output positions stands for. They are spread evenly."""
    return ((np.arange(positions) + 0.5) * window / max(positions, 1)).astype(np.int64)


def digests_of(items: Iterable[np.ndarray | str]) -> np.ndarray:
    """A 64-bit digest of each array or text."""
    digests = []
    for item in items:
        digests.append(digest := hashlib.sha256())
        for part in pieces(item) if isinstance(item, StoredSignal) else [item]:
            digest.update(part.encode(errors="replace") if isinstance(part, str) else np.ascontiguousarray(part).data)
    return np.frombuffer(b"".join(digest.digest()[:8] for digest in digests), "<u8")


def new_index(anchors: np.ndarray) -> np.ndarray:
    index = np.zeros(len(anchors), INDEX)
    index["sample"] = index["anchor"] = anchors
    return index
