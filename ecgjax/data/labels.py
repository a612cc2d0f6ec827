"""Give the examples of a record their labels, for each target of a run. What its data set does not know is masked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgjax.data.auxiliary import median_beat_label
from ecgjax.data.dataset import Dataset, InputSpec
from ecgjax.data.windowing import extents, missing_spans, windows_of_recording
from ecgjax.datasets.beat_classes import beat_labels, segment_labels
from ecgjax.datasets.labelled_record import LabelledRecord, LabelSet, Spans
from ecgjax.errors import EcgjaxError, listing
from ecgjax.targets import MEDIAN_BEAT, UNKNOWN, Target, sorted_classes

# A data set's label set for each target that it labels.
Offered = dict[str, LabelSet]


def joint_target(name: str, fixed: Sequence[LabelSet], own: Sequence[LabelSet]) -> Target:
    """A target that several data sets may label: data sets with `fixed` classes, and users' `own` tables."""
    if not (every := [*fixed, *own]):
        raise EcgjaxError(f"data.targets: the table of labels has no column {name}.")
    if any(label_set.regression for label_set in every):
        if len({label_set.target for label_set in every}) > 1:
            raise EcgjaxError(f"the data sets do not all give the same quantities for the target {name}.")
        return every[0].target
    found = sorted_classes(label for label_set in own for label in label_set.classes)
    several = any(label_set.multilabel for label_set in own)
    if not fixed:
        return Target(name, found, "several" if several else "one")
    target = fixed[0].target
    if own and (target.dense or (several and target.multiclass) or set(found) - set(target.classes)):
        raise EcgjaxError(
            f"the labels {listing(found)} do not fit the target {name}, whose classes are {listing(target.classes)}. "
            "Give that data set a target of its own, with its key labels."
        )
    return target


def labelled_examples(
    record: LabelledRecord, signal: np.ndarray, spec: InputSpec, targets: Sequence[Target], offered: Offered
) -> Dataset:
    """The examples that are fit to train on and have some label. `signal` has the record's leads for the input spec."""
    fs, gaps = record.recording.fs, missing_spans(signal)
    beats = _labelled_beats(record, offered)
    examples = windows_of_recording(
        signal, fs, spec, record.annotations.samples[beats] if record.annotations else None, gaps
    )
    starts, stops = extents(examples, fs)
    known = np.zeros(len(examples), bool)
    for target in targets:
        label_set = offered.get(target.name)
        if target.dense:
            spans = record.positions.get(target.name, []) if label_set else []
            along = _painted(spans, target, len(examples.signal), (spec.fs or fs) / fs)
            examples.position_labels[target.name] = along
            known |= _any_within(along, examples.index["anchor"] - spec.before, spec.window)
            continue
        if target.name == MEDIAN_BEAT:
            labels = np.repeat(median_beat_label(signal, fs, spec.leads)[None], len(examples), 0)
        elif label_set and record.annotations and label_set.scope == "beat":
            labels = beat_labels(record.annotations.symbols[beats], target.name)
        elif label_set and record.annotations and label_set.scope == "segment":
            labels = segment_labels(record.annotations.samples, record.annotations.symbols, starts, stops - starts)
        else:
            labels = np.repeat(_record_label(record, target, label_set)[None], len(examples), 0)
        examples.example_labels[target.name] = labels
        known |= is_known(labels)
    examples.index["split"] = record.split
    records, patients = np.array([record.name]), np.array([record.patient or record.name])
    examples = replace(examples, targets=tuple(targets), records=records, patients=patients)
    return examples.select(known & spec.windowing.fit_to_train(starts, stops, gaps, len(signal)))


def is_known(labels: np.ndarray) -> np.ndarray:
    """Which examples have a label, or of several labels at least one."""
    if labels.dtype.kind == "f":
        return np.isfinite(labels).any(1)
    return labels != UNKNOWN if labels.ndim == 1 else (labels != UNKNOWN).any(1)


def in_targets(dataset: Dataset, targets: Sequence[Target]) -> Dataset:
    """The examples with their labels numbered as in other `targets`. A label that those have no class for is masked."""
    own = {target.name: target for target in dataset.targets}
    labels, along = {}, {}
    for target in targets:
        if target.dense:
            along[target.name] = dataset.position_labels.get(target.name, np.zeros(len(dataset.signal), np.uint8))
        elif target.name in own:
            labels[target.name] = _renumbered(dataset.example_labels[target.name], own[target.name], target)
        else:
            labels[target.name] = np.repeat(_unknown(target)[None], len(dataset), 0)
    return replace(dataset, targets=tuple(targets), example_labels=labels, position_labels=along)


def without_absent_classes(dataset: Dataset, name: str) -> Dataset:
    present = np.setdiff1d(dataset.example_labels[name], UNKNOWN)
    targets = [
        replace(target, classes=tuple(target.classes[i] for i in present)) if target.name == name else target
        for target in dataset.targets
    ]
    return in_targets(dataset, targets)


def _labelled_beats(record: LabelledRecord, offered: Offered) -> np.ndarray:
    """Which annotations are beats that have a class and lie in the signal."""
    if not (annotations := record.annotations):
        return np.empty(0, bool)
    groupings = [name for name, label_set in offered.items() if label_set.scope == "beat"] or ["aami"]
    labelled = np.any([beat_labels(annotations.symbols, name) != UNKNOWN for name in groupings], 0)
    return labelled & (annotations.samples >= 0) & (annotations.samples < len(record.recording.signal))


def _record_label(record: LabelledRecord, target: Target, label_set: LabelSet | None) -> np.ndarray:
    if label_set is None or target.name not in record.labels:
        return _unknown(target)
    names = record.labels[target.name]
    if target.regression:
        return np.array(names, np.float32)
    if target.multiclass:
        return np.array(target.classes.index(names[0]), np.int32)
    known = set(label_set.classes) - set(record.unknown_classes)
    return np.array([name in names if name in known else UNKNOWN for name in target.classes], np.int32)


def _unknown(target: Target) -> np.ndarray:
    if target.regression:
        return np.full(len(target.classes), np.nan, np.float32)
    return np.full(len(target.classes) if target.multilabel else (), UNKNOWN, np.int32)


def _painted(spans: list[Spans], target: Target, length: int, scale: float) -> np.ndarray:
    """`[length]` of the classes that each sample may have, as bits. `scale` takes a span to the input spec's rate."""
    along = np.zeros(length, np.uint8)
    for starts, stops, classes in spans:
        bits = target.bits(*classes) if len(classes) < len(target.classes) else 0
        for start, stop in np.clip(np.ceil(np.stack([starts, stops], 1) * scale), 0, length).astype(np.int64):
            along[start:stop] = bits
    return along


def _any_within(along: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    return np.array([along[max(start, 0) : start + length].any() for start in starts], bool)


def _renumbered(labels: np.ndarray, old: Target, new: Target) -> np.ndarray:
    if new.regression:
        by_name = dict(zip(map(str.casefold, old.classes), labels.T, strict=True))
        absent = np.full(len(labels), np.nan, np.float32)
        return np.stack([by_name.get(name.casefold(), absent) for name in new.classes], 1)
    if new.multiclass:
        numbers = [new.classes.index(name) if name in new.classes else UNKNOWN for name in old.classes]
        return np.array([*numbers, UNKNOWN], np.int32)[labels]  # UNKNOWN reads the last entry
    if old.multiclass:
        labels = np.where(labels[:, None] == UNKNOWN, UNKNOWN, labels[:, None] == np.arange(len(old.classes)))
    absent = np.full(len(labels), UNKNOWN)  # data that never names a class does not label it
    columns = [labels[:, old.classes.index(name)] if name in old.classes else absent for name in new.classes]
    return np.stack(columns, 1).astype(np.int32)
