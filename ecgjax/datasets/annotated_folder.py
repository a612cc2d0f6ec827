"""Read a folder of annotated WFDB records, the form in which PhysioNet has most of its data sets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.dense_labels import beat_spans, rhythm_spans, unknown_outside_annotations
from ecgjax.datasets.labelled_record import LabelledRecord, Spans, Unread
from ecgjax.datasets.location import NothingThere
from ecgjax.datasets.record_names import chosen
from ecgjax.datasets.tables.names import same_patients
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations, read_annotations, read_wfdb
from ecgjax.io.wfdb.header import read_header
from ecgjax.terminal import log

# What `ecgjax download` needs of such a data set.
FILES = r"\w+\.(hea|dat|atr)|RECORDS|ANNOTATORS"
Positions = Callable[[Recording, Annotations], dict[str, list[Spans]]]


class AnnotatedFile(NamedTuple):
    """A recording, its rate if that must be given, and a file with the name of its annotations but for the ending."""

    source: Path
    fs: float | None
    beside: Path
    annotator: str

    def annotations(self, fs: float) -> Annotations:
        return read_annotations(self.beside, self.annotator, fs)


def beats_and_rhythms(recording: Recording, annotations: Annotations) -> dict[str, list[Spans]]:
    return {"beats": beat_spans(recording, annotations), "rhythm": rhythm_spans(annotations)}


def beats_alone(recording: Recording, annotations: Annotations) -> dict[str, list[Spans]]:
    return {"beats": beat_spans(recording, annotations)}


def headers_in(folder: Path, subfolders: bool = True) -> dict[str, Path]:
    """The headers in a folder, by the name of their record."""
    paths = sorted(folder.rglob("*.hea") if subfolders else folder.glob("*.hea"))
    headers = {p.relative_to(folder).with_suffix("").as_posix(): p for p in paths if not p.name.startswith(".")}
    if not headers:
        raise NothingThere(folder)
    return headers


@dataclass(frozen=True, eq=False)
class AnnotatedFolder:
    """How one data set keeps its records. `patients` joins records of one person; any other is its own patient."""

    positions: Positions
    subfolders: bool = False
    patients: dict[str, str] = field(default_factory=dict)

    def records(self, folder: Path, data: DataSettings) -> dict[str, Unread]:
        headers, patients = self.headers(folder, data), self.patients | data.patients
        spelt = same_patients(patients.values(), "data.patients")

        def read(name: str) -> LabelledRecord:
            recording = read_wfdb(headers[name])
            annotations = read_annotations(headers[name], data.annotator, recording.fs)
            positions = unknown_outside_annotations(self.positions(recording, annotations), recording, annotations)
            patient = spelt[patients[name]] if name in patients else name
            return LabelledRecord(name, patient, recording, annotations, positions=positions)

        return {name: partial(read, name) for name in headers}

    def names(self, folder: Path, data: DataSettings) -> list[str]:
        return list(headers_in(folder, self.subfolders))

    def headers(self, folder: Path, data: DataSettings) -> dict[str, Path]:
        """The headers of the records that `data` names, or else of all that have annotations and signals."""
        headers, ending = headers_in(folder, self.subfolders), f".{data.annotator}"
        if data.records:
            return {name: headers[name] for name in chosen(data.records, list(headers), folder)}
        annotated = {name: path for name, path in headers.items() if path.with_suffix(ending).is_file()}
        if not annotated:
            raise EcgjaxError(f"no record in {folder} has a {ending} file. Set data.annotator to their ending.")
        usable = {name: path for name, path in annotated.items() if _describes_signals(path)}
        _warn_of(headers.keys() - annotated, f"{ending} file")
        _warn_of(annotated.keys() - usable, "signal")
        return usable


def _describes_signals(path: Path) -> bool:
    """A damaged header is named when its record is read."""
    try:
        header = read_header(path)
    except EcgjaxError:
        return True
    return bool(header.signals or header.segments)


def _warn_of(left_out: set[str], lack: str) -> None:
    if left_out:
        log.warning("Left out %d records with no %s: %s.", len(left_out), lack, listing(sorted(left_out), 6))
