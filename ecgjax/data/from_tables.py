"""From the rows of a table to a labelled `Dataset`."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.data.auxiliary import median_beat_label, median_beat_target
from ecgjax.data.dataset import Dataset, InputSpec, digests_of, new_index
from ecgjax.data.leads import with_zeros_for_missing
from ecgjax.data.windowing import windowing_named
from ecgjax.datasets import target_names
from ecgjax.datasets.doubts import doubt
from ecgjax.datasets.info import GIVEN
from ecgjax.datasets.tables.arrays import rows_of_arrays
from ecgjax.datasets.tables.names import same_patients, warn_of_spellings
from ecgjax.datasets.tables.rows import Rows
from ecgjax.errors import EcgjaxError, listing, override
from ecgjax.io import limits
from ecgjax.io.derived_leads import in_columns
from ecgjax.io.leads import distinct, require_lead
from ecgjax.io.recording import Recording
from ecgjax.signals.resampling import resample
from ecgjax.targets import MEDIAN_BEAT, Target, sorted_classes
from ecgjax.terminal import log

_MAX_CLASSES = 1000


def dataset_of_rows(files: list[Rows], data: DataSettings) -> Dataset:
    """Make a data set of a table's rows, each a record of one example that is named `FILE:ROW`."""
    # For a model with optional leads, a row may be a whole recording, which is longer than a window.
    learns_beat = MEDIAN_BEAT in target_names(data)
    is_whole = (data.optional_leads or learns_beat) and windowing_named(data.cut).unit == "record"
    window = data.window if is_whole else None
    rateless = [str(rows.path) for rows in files if data.optional_leads and data.fs and not rows.fs]
    if data.optional_leads or (learns_beat and data.leads):
        files = [_with_leads_and_rate(rows, data) for rows in files]
    data = data.model_copy(update={"window": None} if window else {})
    first = files[0]
    for rows in files:
        if rows.read_as:
            count, time = rows.x.shape[:2]
            log.info("Read %s as %s examples of %d samples (%s).", rows.path, f"{count:,}", time, rows.read_as)
        _check_shapes(rows, first.x.shape[1:], data)
        _check_content(rows, data)
    x, names = np.concatenate([rows.x for rows in files]), np.concatenate([rows.labels for rows in files])
    labels, classes = (names, first.quantities) if first.quantities else _numbered(names, first)
    if first.read_as and labels.ndim == 1 and GIVEN in target_names(data):
        counts = np.bincount(labels, minlength=len(classes))
        log.info("Classes: %s.", listing(f"{name} ({count:,})" for name, count in zip(classes, counts, strict=True)))
    warn_of_spellings(classes, first.path)
    patients = first.patients
    if patients is not None:
        patients = np.vectorize(same_patients(patients, first.path).__getitem__)(patients)

    leads = first.leads or distinct([None] * x.shape[2])
    if data.leads and (first.leads or len(data.leads) != len(leads)):
        x = x[..., [require_lead(leads, lead, first.path) for lead in data.leads]]
    standardize = data.standardize and not windowing_named(data.cut).scales_itself
    spec = InputSpec(
        first.fs or data.fs, data.leads or leads, window or x.shape[1], data.cut, standardize, (), data.optional_leads
    )
    edges = np.arange(len(x) + 1) * x.shape[1]
    index = new_index(edges[:-1] + spec.before)
    index["record"], index["sample"] = np.arange(len(x)), spec.before
    index["split"] = np.repeat([rows.split for rows in files], [len(rows.x) for rows in files])
    records = np.array([f"{rows.path.stem}:{row + 1}" for rows in files for row in range(len(rows.x))])
    given = Target(GIVEN, classes, "numbers" if first.quantities else "several" if labels.ndim == 2 else "one")
    targets = {GIVEN: (given, labels)} | ({MEDIAN_BEAT: _median_beats(x, spec, first.path)} if learns_beat else {})
    targets = {name: targets[name] for name in target_names(data)}
    return Dataset(
        spec,
        signal=x.reshape(-1, x.shape[2]),
        edges=edges,
        index=index,
        records=records,
        patients=records if patients is None else patients,
        digests=digests_of(x),
        sources=np.full(len(x), data.name),
        targets=tuple(target for target, _ in targets.values()),
        columns=first.columns if len(files) == 1 else {},
        example_labels={name: values for name, (_, values) in targets.items()},
        fingerprint=hashlib.sha256(x.tobytes() + labels.tobytes()).hexdigest(),
        rateless=rateless,
    )


def _median_beats(x: np.ndarray, spec: InputSpec, path: Path) -> tuple[Target, np.ndarray]:
    if spec.fs is None:
        raise EcgjaxError(f"{path} states no sampling rate, which the median beat needs. Give it in an array fs.")
    return median_beat_target(spec.leads), np.stack([median_beat_label(row, spec.fs, spec.leads) for row in x])


def dataset_of_arrays(arrays: dict[str, np.ndarray]) -> Dataset:
    """Examples that are in memory, named as in an `.npz` table, to be used exactly as they are."""
    data = DataSettings(name="table", cut="segment", standardize=False)
    return dataset_of_rows([replace(rows_of_arrays(arrays, Path("the input"), data), read_as="")], data)


def _with_leads_and_rate(rows: Rows, data: DataSettings) -> Rows:
    """The rows at `data.fs`, with each of `data.leads`. One that is absent or all NaN follows from others, or is 0."""
    path, names, fs = rows.path, rows.leads or data.leads, rows.fs or data.fs or 1
    if len(names) != rows.x.shape[2]:
        raise EcgjaxError(f"{path} has {rows.x.shape[2]} leads. Name them in an array `leads`, or in data.leads.")
    if rows.fs:
        limits.check_rate(path, rows.fs)
    each = (in_columns(Recording(x, fs, names), data.leads) for x in rows.x)
    complete = (with_zeros_for_missing(x, data.leads, f"{path}: example {i}") for i, x in enumerate(each, 1))
    x = np.stack([resample(x, fs, data.fs or fs) for x in complete])
    return replace(rows, x=x, leads=data.leads, fs=data.fs or rows.fs)


def _check_shapes(rows: Rows, shape: tuple[int, ...], data: DataSettings) -> None:
    path, (count, time, leads) = rows.path, rows.x.shape
    if len(rows.labels) != count:
        raise EcgjaxError(f"{path} has {count} examples but {len(rows.labels)} labels.")
    if rows.patients is not None and len(rows.patients) != count:
        raise EcgjaxError(f"{path} has {count} examples but another number of patients.")
    if time < 8 or leads > max(time, 16):
        raise EcgjaxError(
            f"{path} has examples of {time} samples; x must be [examples, time, leads] with time of 8 or more."
        )
    if (time, leads) != (data.window or shape[0], shape[1]):
        raise EcgjaxError(f"{path} has examples of {time} samples, not {data.window or shape[0]}; check data.window.")
    if len(rows.leads) not in (0, leads):
        raise EcgjaxError(f"{path} names {len(rows.leads)} leads but has {leads}.")
    limits.check_size(path, count * time, leads)


def _check_content(rows: Rows, data: DataSettings) -> None:
    path = rows.path
    if rows.fs and data.fs and rows.fs != data.fs:
        raise EcgjaxError(f"{path} gives {rows.fs} Hz, but data.fs is {data.fs}.")
    if rows.fs is not None:
        limits.check_rate(path, rows.fs)
    if data.split == "patient" and rows.patients is None:
        raise EcgjaxError(
            f'{path} names no patients. Name their column with data.patient_column, or set data.split = "beat".'
        )
    if data.records:
        raise EcgjaxError(f"{path} has no records to choose from; remove data.records.")
    if not (finite := np.isfinite(rows.x).all((1, 2))).all():
        raise EcgjaxError(f"{path}: example {finite.argmin() + 1} has a missing or infinite value.")


def _numbered(names: np.ndarray, rows: Rows) -> tuple[np.ndarray, tuple[str, ...]]:
    """Class numbers and class names, from labels as the file has them."""
    path, classes = rows.path, rows.classes
    if names.ndim == 2:
        if len(classes) not in (0, names.shape[1]):
            raise EcgjaxError(f"{path} names {len(classes)} classes, but its labels have {names.shape[1]}.")
        return names, classes or tuple(map(str, range(names.shape[1])))
    found = sorted_classes(names)
    numbers = {name: number for number, name in enumerate(classes or found)}
    if classes and not set(found) <= set(classes):  # the labels are positions in `classes`
        start = int("0" not in found)
        numbers = {str(start + number): number for number in range(len(classes))}
        if start and set(found) <= set(numbers) and str(len(classes)) not in found:
            doubt(f"{path}: the labels may count from 0 or from 1. Store the classes' names as the labels.")
    if not set(found) <= set(numbers) or len(numbers) > _MAX_CLASSES:
        raise EcgjaxError(
            f"{path}: the labels {listing(found, 4)} are not classes. Set data.label_column, "
            f"or for a quantity {override('data.task', 'regression')}."
        )
    return np.array([numbers[name] for name in names], np.int32), classes or tuple(found)
