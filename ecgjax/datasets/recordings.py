"""A user's own folder of recordings, in any format that `predict` reads, with a table of their labels or without."""

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.doubts import ASSUMED_RATE
from ecgjax.datasets.info import DatasetInfo
from ecgjax.datasets.label_table import LabelRow, read_label_table
from ecgjax.datasets.labelled_record import LabelledRecord, LabelSet, Unread
from ecgjax.datasets.record_names import chosen
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.folders import LABEL_FILE, files_read_for, paths_in, recordings_in
from ecgjax.io.paths import local_path
from ecgjax.io.read import read_recording
from ecgjax.io.recording import NoRate, Recording
from ecgjax.io.wfdb import header_of
from ecgjax.targets import MEDIAN_BEAT
from ecgjax.terminal import held_back, log


def table_of(folder: Path, data: DataSettings) -> Path | None:
    """The table of the folder's files. A run that learns only their median beats needs none."""
    if folder.is_file():
        raise EcgjaxError(f"{folder} is a file. Name the folder of recordings, and the table with data.label_file.")
    if (path := folder / local_path(data.label_file)).is_file():
        return path
    if DATASET.offers(data) == [MEDIAN_BEAT] and data.label_file == LABEL_FILE:
        return None
    raise EcgjaxError(
        f"{path} is missing. It is a table with the columns file and label. data.label_file names another, relative "
        "to the folder of recordings. To learn without labels, train the config pretrain."
    )


def _listed(folder: Path, data: DataSettings, quiet: bool = True) -> dict[str, tuple[LabelRow, str]]:
    """The row and the path of each file, by its name."""
    if (table := table_of(folder, data)) is None:
        start = len(str(folder / "x")) - 1
        names = {str(path)[start:].replace(os.sep, "/"): str(path) for path in recordings_in(folder)}
        return {name: (LabelRow(name), path) for name, path in names.items()}
    rows = read_label_table(table, data, DATASET.offers(data), quiet).rows
    spellings, paths = defaultdict(list), paths_in(folder, [row.file for row in rows])
    for row in rows:
        path = paths[row.file]
        # `r0` may be `r0.csv`, and a WFDB record goes by the name of any of its files.
        spellings[os.path.normpath(header_of(path) or path)].append(row.file)
    if repeated := [" or ".join(dict.fromkeys(alike)) for alike in spellings.values() if len(alike) > 1]:
        raise EcgjaxError(f"{table} has several rows for {listing(repeated, 12)}. Keep one, and join its labels by |.")
    if not quiet and MEDIAN_BEAT in DATASET.offers(data):
        _warn_of_unlisted(folder, table, {*spellings, os.path.normpath(table)})
    return {row.file: (row, str(paths[row.file])) for row in rows}


def _warn_of_unlisted(folder: Path, table: Path, listed: set[str]) -> None:
    unlisted = []
    with held_back(), suppress(EcgjaxError):  # the table's files may all lie elsewhere
        unlisted = [path.relative_to(folder) for path in recordings_in(folder) if os.path.normpath(path) not in listed]
    if unlisted:
        log.warning(
            "%s has no row for %s, so these are left out: they might be of a test patient. To learn from them, add "
            "rows with an empty label.",
            table,
            listing(unlisted, 4),
        )


def _label_sets(folder: Path, data: DataSettings) -> list[LabelSet]:
    table = table_of(folder, data)
    return read_label_table(table, data, DATASET.offers(data), quiet=True).label_sets if table else []


def _records(folder: Path, data: DataSettings) -> dict[str, Unread]:
    listed = _listed(folder, data, quiet=False)
    return {name: partial(_record, *listed[name], data.fs) for name in chosen(data.records, list(listed), folder)}


def _record(row: LabelRow, path: str, config_fs: float | None) -> LabelledRecord:
    return LabelledRecord(
        row.file,
        row.patient,
        _recording(Path(path), row.fs, config_fs),
        labels=row.labels,
        split=row.split,
        columns=row.columns,
        unknown_classes=row.unknown_classes,
    )


def _recording(path: Path, stated_fs: float | None, config_fs: float | None) -> Recording:
    try:
        return read_recording(path, fs=stated_fs)
    except NoRate:
        if config_fs is None:
            raise EcgjaxError(f"{path} states no sampling rate. Give it in a column fs of the labels.") from None
    recording = read_recording(path, fs=config_fs)
    return replace(recording, warnings=(*recording.warnings, ASSUMED_RATE))


def _files(folder: Path, data: DataSettings) -> Iterator[Path | str]:
    yield from filter(None, [table_of(folder, data)])
    with held_back():
        paths = [path for _, path in _listed(folder, data).values()]
    yield from files_read_for(paths)


DATASET: DatasetInfo = DatasetInfo(
    records=_records,
    record_names=_listed,
    files=_files,
    own_labels=_label_sets,
    how_to_get="Name a folder of recordings, and its labels.csv,",
    defaults={"cut": "recording", "split": "patient"},
    own_keys=("label_file", "label_column", "label_columns", "patient_column", "sheet", "empty_labels"),
    ignored_keys=("patients", "annotator"),
    any_lead=True,
    all_leads=True,
)
