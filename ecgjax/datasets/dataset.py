"""A data set is signals plus an index. Windows are cut only when a batch is drawn."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from ecgjax.datasets.context import CONTEXT_FEATURES


class Part(IntEnum):
    """The side of a split that the source itself gives an example, as PTB-XL's folds do."""

    ANY = 0
    VALIDATION = 1
    TEST = 2


INDEX = np.dtype(
    [
        ("record", np.int32),  # position in `Dataset.records`
        ("sample", np.int64),  # the beat, or the start of the segment, at the record's own rate
        ("anchor", np.int64),  # the same place in `Dataset.signal`
        ("length", np.int32),  # samples from here on are zeros
        ("offset", np.float32),  # a window is (signal - offset) / scale
        ("scale", np.float32),
        ("rr", np.float32, 2),  # seconds since the last beat and until the next; NaN where unknown
        ("template", np.int32),  # row of `Dataset.templates`
        ("context", np.float32, CONTEXT_FEATURES),
        ("part", np.int8),
    ]
)


@dataclass(frozen=True)
class Layout:
    """What a model's input is. `fs` is None for a table that does not state its rate."""

    fs: float | None
    leads: tuple[str, ...]
    window: int
    cut: str
    standardize: bool

    @property
    def before(self) -> int:
        """How many samples of a window precede its anchor."""
        return self.window // 2 if self.cut in ("beat", "beat-in-context") else 0

    @property
    def signal_channels(self) -> int:
        """The leads, and for a beat in context the median beat."""
        return len(self.leads) + (self.cut == "beat-in-context")

    @property
    def channels(self) -> int:
        return self.signal_channels + CONTEXT_FEATURES * (self.cut == "beat-in-context")


@dataclass(frozen=True, eq=False)
class Dataset:
    """`signal` is `[time, leads]`, all records end to end; record `i` is `signal[edges[i] : edges[i + 1]]`.

    `labels` is `[examples]` of class numbers, or `[examples, classes]` of zeros and ones.
    `fingerprint` is a digest of what the source read, which tells whether two copies of the data agree.
    `digests` has one for each record's samples, by which a record is known again under another name.
    """

    layout: Layout
    signal: np.ndarray
    edges: np.ndarray
    index: np.ndarray
    templates: np.ndarray
    records: np.ndarray = field(default_factory=lambda: np.array([""]))
    patients: np.ndarray = field(default_factory=lambda: np.array([""]))
    digests: np.ndarray = field(default_factory=lambda: np.zeros(1, np.uint64))
    labels: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))
    classes: tuple[str, ...] = ()
    fingerprint: str = ""
    # Whether a table was read by the rules of run format 1, as it is for a run or cross-validation begun then.
    as_format_1: bool = False

    def __len__(self) -> int:
        return len(self.index)

    @property
    def multilabel(self) -> bool:
        return self.labels.ndim == 2

    @property
    def example_records(self) -> np.ndarray:
        return self.records[self.index["record"]]

    @property
    def example_patients(self) -> np.ndarray:
        return self.patients[self.index["record"]]

    def select(self, rows: np.ndarray) -> Dataset:
        """Some of the examples, over the same signal."""
        return replace(self, index=self.index[rows], labels=self.labels[rows] if len(self.labels) else self.labels)

    def raw(self, rows: np.ndarray, start: np.ndarray | int, length: int) -> np.ndarray:
        """`[rows, length, leads]` of signal from `start` samples after each anchor. A record's edge repeats."""
        record = self.index["record"][rows]
        places = (self.index["anchor"][rows] + start)[:, None] + np.arange(length)
        np.clip(places, self.edges[record, None], self.edges[record + 1, None] - 1, out=places)
        return self.signal.take(places, axis=0)

    def inputs(self, rows: np.ndarray, shifts: np.ndarray | int = 0) -> np.ndarray:
        """What the model sees: `[rows, window, channels]`, with the leads first.

        A beat in context is followed by the patient's median beat, and then by its context as constants.
        """
        layout, index = self.layout, self.index[rows]
        x = self.raw(rows, shifts - layout.before, layout.window)
        if layout.standardize:
            x -= x[:, :1].copy()  # so that a constant window is exactly zero, not rounding noise
            x -= x.mean(1, keepdims=True)
            spread = x.std(1, keepdims=True)
            x /= np.where(spread > 0, spread, 1)
        else:
            x = (x - index["offset"][:, None, None]) / index["scale"][:, None, None]
        if layout.cut == "padded-beat":
            x *= (np.arange(layout.window) < index["length"][:, None])[..., None]
        if layout.cut == "beat-in-context":
            context = np.broadcast_to(index["context"][:, None], (*x.shape[:2], CONTEXT_FEATURES))
            x = np.concatenate([x, self.templates[index["template"], :, None], context], -1)
        return x


def digests_of(items: Iterable[np.ndarray | str]) -> np.ndarray:
    """A 64-bit digest of each array or text."""
    contents = (
        item.encode(errors="replace") if isinstance(item, str) else np.ascontiguousarray(item).data for item in items
    )
    return np.frombuffer(b"".join(hashlib.sha256(content).digest()[:8] for content in contents), "<u8")


def new_index(anchors: np.ndarray, window: int) -> np.ndarray:
    index = np.zeros(len(anchors), INDEX)
    index["sample"] = index["anchor"] = anchors
    index["length"], index["scale"], index["rr"] = window, 1, np.nan
    return index


def concatenate(parts: list[Dataset]) -> Dataset:
    """Join data sets. This empties the list as it goes, so that the signal is never held twice."""
    index, sizes = np.concatenate([part.index for part in parts]), [len(part) for part in parts]
    starts = np.cumsum([0, *(len(part.signal) for part in parts)])
    index["anchor"] += np.repeat(starts[:-1], sizes)
    for name, table in (("record", "records"), ("template", "templates")):
        index[name] += np.repeat(np.cumsum([0, *(len(getattr(part, table)) for part in parts[:-1])]), sizes)
    edges = np.concatenate([[0], *(part.edges[1:] + start for part, start in zip(parts, starts, strict=False))])
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("templates", "records", "patients", "digests", "labels")
    }
    layout, classes = parts[0].layout, parts[0].classes
    signal = np.empty((starts[-1], len(layout.leads)), np.float32)
    for number in reversed(range(len(parts))):
        signal[starts[number] : starts[number + 1]] = parts.pop().signal
    return Dataset(layout, signal, edges, index, classes=classes, **joined)
