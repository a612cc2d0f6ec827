"""A folder of `predict`'s results as training data: each recording that was reviewed, with its corrected labels."""

import json
from functools import partial
from pathlib import Path

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import AnnotatedFile, beats_and_rhythms
from ecgjax.datasets.beat_classes import BEAT_LABEL_SETS
from ecgjax.datasets.dense_labels import BEATS, RHYTHM, unknown_outside_annotations
from ecgjax.datasets.info import DatasetInfo
from ecgjax.datasets.labelled_record import LabelledRecord, Spans, Unread
from ecgjax.datasets.location import NothingThere
from ecgjax.datasets.record_names import chosen
from ecgjax.datasets.tables.names import same_patients
from ecgjax.errors import EcgjaxError
from ecgjax.io.corrections import read_corrections, require_signal, signal_id
from ecgjax.io.files import reading
from ecgjax.io.read import read_recording
from ecgjax.io.result_names import ANNOTATOR, CORRECTIONS, SUMMARY


def _names(folder: Path, data: DataSettings) -> list[str]:
    names = sorted(path.name.removesuffix(CORRECTIONS) for path in folder.glob(f"*{CORRECTIONS}"))
    if not (names := [name for name in names if read_corrections(folder / (name + CORRECTIONS))]):
        raise NothingThere(folder)
    return names


def _annotated_files(folder: Path, data: DataSettings) -> dict[str, AnnotatedFile]:
    """Where each reviewed recording and its labels lie. Labels that are older than their corrections are refused."""
    names, found = _names(folder, data), {}
    for name in chosen(data.records, names, folder) if data.records else names:
        with reading(path := folder / (name + SUMMARY)):
            summary = json.loads(path.read_text("utf-8"))
            found[name] = AnnotatedFile(
                Path(summary["source"]), summary["fs"], folder / f"{name}.{ANNOTATOR}", ANNOTATOR
            )
        if summary.get("review", {}).get("corrections") != len(read_corrections(folder / (name + CORRECTIONS))):
            raise EcgjaxError(f"{path} is older than its corrections. Run predict on {summary['source']} again.")
    return found


def _records(folder: Path, data: DataSettings) -> dict[str, Unread]:
    files, spelt = _annotated_files(folder, data), same_patients(data.patients.values(), "data.patients")

    def read(name: str) -> LabelledRecord:
        recording = read_recording(files[name].source, fs=files[name].fs)
        require_signal(read_corrections(folder / (name + CORRECTIONS)), lambda: signal_id(recording))
        marks = files[name].annotations(recording.fs)
        # Nothing is known of a span that was unreadable, to the detector or to the reviewer.
        positions = beats_and_rhythms(recording, marks)
        for target in (BEATS, RHYTHM):
            positions[target.name].append(Spans(marks.unreadable[:, 0], marks.unreadable[:, 1], target.classes))
        patient = spelt[data.patients[name]] if name in data.patients else name
        return LabelledRecord(
            name, patient, recording, marks, positions=unknown_outside_annotations(positions, recording, marks)
        )

    return {name: partial(read, name) for name in files}


DATASET = DatasetInfo(
    records=_records,
    record_names=_names,
    annotated_files=_annotated_files,
    label_sets=(*BEAT_LABEL_SETS, BEATS, RHYTHM),
    how_to_get="Name the folder into which `ecgjax review` wrote its results",
    ignored_keys=("annotator",),
    any_lead=True,
)
