"""From the `[data]` section to a labelled `Dataset`."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config import DataSettings
from ecgjax.datasets.annotated import annotated_records, chosen
from ecgjax.datasets.cuts import cut, extents, missing_spans
from ecgjax.datasets.dataset import Dataset, Layout, Part, concatenate, new_index
from ecgjax.datasets.labels import NO_CLASS, beat_labels, classes_of, segment_labels
from ecgjax.datasets.ptbdb import ptbdb_records
from ecgjax.datasets.ptbxl import ptbxl_records
from ecgjax.datasets.record import Record
from ecgjax.datasets.signals import overlaps
from ecgjax.datasets.simulator import simulated_records
from ecgjax.datasets.tables import Rows, read_rows, rows_of_arrays
from ecgjax.errors import EcgjaxError, listing
from ecgjax.recordings import Recording, limits
from ecgjax.recordings.leads import distinct, find_lead, is_ecg, require_lead
from ecgjax.terminal import log

RECORD_SOURCES: dict[str, Callable[[DataSettings], Iterator[Record]]] = {
    "simulated": simulated_records,
    "mitdb": annotated_records,
    "wfdb": annotated_records,
    "ptbdb": ptbdb_records,
    "ptbxl": ptbxl_records,
}
_MAX_CLASSES = 1000


def load_dataset(data: DataSettings) -> Dataset:
    dataset = _from_records(data) if data.name in RECORD_SOURCES else _from_rows(read_rows(data), data)
    if data.test_records:
        names = list(dataset.records)
        # Narrowing `data.records` narrows the test records with it.
        wanted = tuple(name for name in data.test_records if name in names or not data.records)
        tested = np.isin(dataset.example_records, chosen(wanted, names, f"the {data.name} data"))
        dataset.index["part"] = np.where(tested, Part.TEST, Part.ANY)
    return dataset


def dataset_of_arrays(arrays: dict[str, np.ndarray]) -> Dataset:
    """Examples that are in memory, named as in an `.npz` table, to be used exactly as they are."""
    rows = rows_of_arrays(arrays, Path("the input"))
    return _from_rows([rows], DataSettings(name="table", cut="segment", standardize=False))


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
    digest, fell_back, layout = hashlib.sha256(), [], None
    for record in RECORD_SOURCES[data.name](data):
        recording = record.recording
        layout = layout or _layout(data, recording)
        parts.append(examples_of(record, layout, data))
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
    leads = data.leads or (next(filter(is_ecg, first.leads), first.leads[0]),)
    standardize = data.standardize and data.cut in ("beat", "segment")
    return Layout(data.fs or first.fs, leads, data.window, data.cut, standardize)


def _from_rows(files: list[Rows], data: DataSettings) -> Dataset:
    first = files[0]
    for rows in files:
        _check(rows, first.x.shape[1:], data)
    x, names = np.concatenate([rows.x for rows in files]), np.concatenate([rows.labels for rows in files])
    labels, classes = _numbered(names, first.classes, first.path)
    leads = first.leads or distinct([None] * x.shape[2])
    if data.leads and (first.leads or len(data.leads) != len(leads)):
        x = x[..., [require_lead(leads, lead, first.path) for lead in data.leads]]
    standardize = data.standardize and data.cut != "padded-beat"
    layout = Layout(first.fs or data.fs, data.leads or leads, x.shape[1], data.cut, standardize)
    edges = np.arange(len(x) + 1) * layout.window
    index = new_index(edges[:-1] + layout.before, layout.window)
    index["record"], index["sample"] = np.arange(len(x)), layout.before
    index["part"] = np.repeat([rows.part for rows in files], [len(rows.x) for rows in files])
    records = np.array([f"{rows.path.stem}:{row + 1}" for rows in files for row in range(len(rows.x))])
    patients = records if first.patients is None else first.patients
    fingerprint = hashlib.sha256(x.tobytes() + labels.tobytes()).hexdigest()
    signal, templates = x.reshape(-1, x.shape[2]), np.empty((0, layout.window), np.float32)
    return Dataset(layout, signal, edges, index, templates, records, patients, labels, classes, fingerprint)


def _check(rows: Rows, shape: tuple[int, ...], data: DataSettings) -> None:
    count, time, leads = rows.x.shape
    problems = {
        f"has {count} examples but {len(rows.labels)} labels": len(rows.labels) != count,
        f"has {count} examples but another number of patients": rows.patients is not None
        and len(rows.patients) != count,
        f"has examples of {time} samples; x must be [examples, time, leads] with time of 8 or more": time < 8
        or leads > max(time, 16),
        f"has examples of {time} samples, not {data.window or shape[0]}; check data.window": rows.x.shape[1:]
        != (data.window or shape[0], shape[1]),
        f"names {len(rows.leads)} leads but has {leads}": len(rows.leads) not in (0, leads),
        f"gives {rows.fs} Hz, but data.fs is {data.fs}": rows.fs and data.fs and rows.fs != data.fs,
        'names no patients. Add a column patient, or set data.split = "beat"': data.split == "patient"
        and rows.patients is None,
        "has no records to choose from; remove data.records": data.records,
    }
    for problem in (problem for problem, found in problems.items() if found):
        raise EcgjaxError(f"{rows.path} {problem}.")
    limits.check_size(rows.path, count * time, leads)
    if rows.fs is not None:
        limits.check_rate(rows.path, rows.fs)
    if not (finite := np.isfinite(rows.x).all((1, 2))).all():
        raise EcgjaxError(f"{rows.path}: example {finite.argmin() + 1} has a missing or infinite value.")


def _numbered(names: np.ndarray, classes: tuple[str, ...], path: Path) -> tuple[np.ndarray, tuple[str, ...]]:
    """Class numbers and class names, from labels as the file has them."""
    if names.ndim == 2:
        if len(classes) not in (0, names.shape[1]):
            raise EcgjaxError(f"{path} names {len(classes)} classes, but its labels have {names.shape[1]}.")
        return names, classes or tuple(map(str, range(names.shape[1])))
    found = sorted(map(str, set(names)), key=lambda name: name.zfill(20) if name.isdigit() else name)
    numbers = {name: number for number, name in enumerate(classes or found)}
    if classes and not set(found) <= set(classes):  # the labels are positions in `classes`
        numbers = {str(number): number for number in range(len(classes))}
    if not set(found) <= set(numbers) or len(numbers) > _MAX_CLASSES:
        raise EcgjaxError(f"{path}: the labels {listing(found, 4)} are not classes. Head the right column label.")
    return np.array([numbers[name] for name in names], np.int32), classes or tuple(found)
