"""A user's own beats of a recording: from a WFDB annotation file beside it, or from a table."""

import re
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError, listing, option
from ecgjax.io.recording import Recording
from ecgjax.io.timed_rows import TimedTable, timed_rows
from ecgjax.io.wfdb import Annotations, header_of, read_annotations
from ecgjax.io.wfdb.annotations import BEAT_SYMBOLS


def is_ending(annotations: object) -> bool:
    """Whether `annotations` is the ending of a file beside the recording, such as `atr`, and no table."""
    return isinstance(annotations, str) and bool(re.fullmatch(r"\.?[\w-]+", annotations))


def beats_beside(path: Path, ending: str, recording: Recording, stated_fs: float) -> Annotations:
    """Read the annotation file of the recording at `path`, whose own header has the rate `stated_fs`."""
    record, ending = header_of(path) or path, ending.lstrip(".")
    if not (file := record.with_suffix(f".{ending}")).is_file():
        raise EcgjaxError(f"{file} does not exist. Give {option('annotations')} the ending of the annotation file.")
    marks = read_annotations(record, ending, stated_fs)
    if not len(marks.samples):
        raise EcgjaxError(f"{file} marks no beat. Give {option('annotations')} the ending of a file that does.")
    if marks.samples[-1] > len(recording.signal) + recording.fs:
        raise EcgjaxError(
            f"{file} has a beat at {marks.samples[-1] / recording.fs:.1f} s, but the recording ends at "
            f"{len(recording.signal) / recording.fs:.1f} s. Check that they belong together."
        )
    return marks


def beats_in(table: TimedTable, recording: Recording) -> Annotations:
    """Read a table of `time_s` and `label`, whose labels are PhysioNet's symbols of beats."""
    rows, seconds = timed_rows(table, "annotations"), len(recording.signal) / recording.fs
    samples, symbols = np.round(rows.times.clip(0, seconds) * recording.fs).astype(np.int64), np.array(rows.labels, str)
    if not len(samples):
        raise EcgjaxError("the table of annotations has no rows. Give it a row for each beat.")
    for row in np.flatnonzero(~np.isin(symbols, BEAT_SYMBOLS))[:1]:
        raise EcgjaxError(
            f"{rows.places[row]}: the label is {rows.labels[row][:40]!r}. Choose from {listing(BEAT_SYMBOLS)}."
        )
    for row in np.flatnonzero((rows.times < 0) | (rows.times > seconds))[:1]:
        raise EcgjaxError(f"{rows.places[row]}: {rows.times[row]:g} s is outside the recording of {seconds:g} s.")
    order = np.argsort(samples, kind="stable")
    for row in order[1:][np.diff(samples[order]) == 0][:1]:
        raise EcgjaxError(f"{rows.places[row]}: an earlier row has a beat at {rows.times[row]:g} s too. Remove one.")
    return Annotations(
        np.minimum(samples[order], len(recording.signal) - 1), symbols[order], np.empty((0, 2), np.int64)
    )
