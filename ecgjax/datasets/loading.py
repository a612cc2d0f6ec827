"""From the `[data]` section to a labelled `Dataset`."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecgjax.config import DataSettings
from ecgjax.datasets.annotated import annotated_records
from ecgjax.datasets.cuts import cut, extents, missing_spans
from ecgjax.datasets.dataset import Dataset, Layout, Part, concatenate, digests_of
from ecgjax.datasets.labels import NO_CLASS, beat_labels, classes_of, segment_labels
from ecgjax.datasets.ptbdb import ptbdb_records
from ecgjax.datasets.ptbxl import ptbxl_records
from ecgjax.datasets.record import Record
from ecgjax.datasets.signals import overlaps
from ecgjax.datasets.simulator import simulated_records
from ecgjax.datasets.tables import load_table
from ecgjax.errors import EcgjaxError, listing
from ecgjax.recordings import Recording
from ecgjax.recordings.ecg_likeness import likely_ecgs
from ecgjax.recordings.leads import find_lead, require_lead
from ecgjax.terminal import log

RECORD_SOURCES: dict[str, Callable[[DataSettings], Iterator[Record]]] = {
    "simulated": simulated_records,
    "mitdb": annotated_records,
    "wfdb": annotated_records,
    "ptbdb": ptbdb_records,
    "ptbxl": ptbxl_records,
}


def load_dataset(data: DataSettings, as_format_1: bool = False) -> Dataset:
    """`as_format_1` is for the data of a run of that format, which read tables by other rules."""
    dataset = replace(load_table(data, as_format_1), as_format_1=as_format_1) if data.is_table else _from_records(data)
    if data.test_records:
        tested = np.isin(dataset.example_records, data.test_records)
        dataset.index["part"] = np.where(tested, Part.TEST, Part.ANY)
    return dataset


def examples_of(record: Record, layout: Layout, data: DataSettings) -> Dataset:
    """The labelled examples of one record whose windows lie in its signal and miss no sample."""
    recording, marks = record.recording, record.annotations
    signal = lead_signals(recording, layout.leads, data.fallback_leads, f"record {record.name}")
    gaps = missing_spans(signal)
    if marks is None:
        examples = cut(signal, recording.fs, layout, None, gaps)
        labels = np.repeat(np.asarray(record.label)[None], len(examples), 0)
    elif layout.cut == "segment":
        examples = cut(signal, recording.fs, layout, None, gaps)
        starts, stops = extents(examples, recording.fs)
        labels = segment_labels(marks.samples, marks.symbols, starts, stops - starts)
    else:
        labels = beat_labels(marks.symbols, data.label_set)
        beats = (labels != NO_CLASS) & (marks.samples >= 0) & (marks.samples < len(signal))
        examples, labels = cut(signal, recording.fs, layout, marks.samples[beats], gaps), labels[beats]
    starts, stops = extents(examples, recording.fs)
    keep = ~overlaps(starts, stops, gaps) & (labels.ndim > 1 or labels != NO_CLASS)
    if layout.cut == "beat":
        keep &= (starts >= 0) & (stops <= len(signal))
    examples.index["part"] = record.part if data.split == "patient" else Part.ANY
    names: dict[str, Any] = {"records": np.array([record.name]), "patients": np.array([record.patient])}
    return replace(examples, labels=labels, classes=classes_of(data.label_set), **names).select(keep)


def lead_signals(recording: Recording, leads: Sequence[str], fallbacks: Sequence[str], where: str) -> np.ndarray:
    """`[time, leads]` in the order of `leads`. A fallback stands in for a missing lead."""
    columns = []
    for lead in leads:
        name = next((name for name in (lead, *fallbacks) if find_lead(recording.leads, name) is not None), lead)
        columns.append(require_lead(recording.leads, name, where))
    return recording.signal[:, columns]


def _from_records(data: DataSettings) -> Dataset:
    parts: list[Dataset] = []
    warned: dict[str, list[str]] = defaultdict(list)
    digest, fell_back, layout = hashlib.sha256(), [], None
    for record in RECORD_SOURCES[data.name](data):
        recording = record.recording
        for warning in recording.warnings:
            warned[warning].append(record.name)
        layout = layout or _layout(data, recording)
        parts.append(replace(examples_of(record, layout, data), digests=digests_of([recording.signal])))
        if any(find_lead(recording.leads, lead) is None for lead in layout.leads):
            fell_back.append(record.name)
        # The samples as read: resampled ones differ in their last bits from machine to machine.
        for item in (
            record.name.encode(),
            recording.signal,
            parts[-1].index["sample"].copy(),
            parts[-1].labels,
        ):
            digest.update(np.ascontiguousarray(item).data if isinstance(item, np.ndarray) else item)
    for warning, names in warned.items():
        log.warning("Record %s: %s", listing(names, 6), warning)
    if not sum(map(len, parts)):
        raise EcgjaxError(f"the {data.name} data gives no labelled example. Check data.window and data.labels.")
    if fell_back:
        # A fallback is for the odd record; where it serves them all, the lead's name is more likely a mistake.
        if len(fell_back) == len(parts) > 2:
            require_lead(recording.leads, data.leads[0], "data.leads: the data")
        log.info("Took a lead from data.fallback_leads for %s.", listing(fell_back, 8))
    dataset = replace(concatenate(parts), fingerprint=digest.hexdigest())
    if data.label_set != "symbols":
        return dataset
    present, labels = np.unique(dataset.labels, return_inverse=True)
    return replace(dataset, labels=labels.astype(np.int32), classes=tuple(dataset.classes[i] for i in present))


def _layout(data: DataSettings, first: Recording) -> Layout:
    """Where the config leaves the rate or the leads open, the first record decides."""
    assert data.window is not None
    leads = data.leads or (first.leads[next(iter(likely_ecgs(first.signal, first.fs, first.leads)), 0)],)
    standardize = data.standardize and data.cut in ("beat", "segment")
    return Layout(data.fs or first.fs, leads, data.window, data.cut, standardize)
