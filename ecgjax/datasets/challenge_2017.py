"""The PhysioNet/CinC Challenge 2017: hand-held recordings that are normal, AF, another rhythm, or too noisy."""

import re
from functools import partial
from pathlib import Path

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import headers_in
from ecgjax.datasets.dense_labels import BEATS, NOISE, RHYTHM, throughout
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import LabelledRecord, LabelSet, Unread
from ecgjax.datasets.record_names import chosen
from ecgjax.errors import EcgjaxError
from ecgjax.io.text import read_text
from ecgjax.io.wfdb import read_wfdb
from ecgjax.terminal import log

_CLASSES = LabelSet("challenge-2017", ("N", "A", "O", "~"))
# The organisers corrected the labels three times.
_REFERENCES = ("REFERENCE-v3.csv", "REFERENCE-v2.csv", "REFERENCE-v1.csv", "REFERENCE.csv")
# The classes that each position of a recording may have, by the recording's label.
_POSITIONS: dict[str, dict[str, tuple[str, ...]]] = {
    "N": {"beats": ("none", "N"), "rhythm": ("other",), "noise": ("clean",)},
    "A": {"beats": ("none", "N", "V"), "rhythm": ("AF",), "noise": ("clean",)},
    "O": {"rhythm": ("other", "VT")},
    "~": {"noise": ("noise",)},
}


def _headers(folder: Path) -> dict[str, Path]:
    """The challenge's validation folder repeats some training records, so a name counts once."""
    return dict(sorted({path.stem: path for path in reversed(headers_in(folder).values())}.items()))


def _reference(folder: Path) -> Path:
    for name in _REFERENCES:
        for path in (folder / name, *sorted(folder.glob(f"*/{name}")), folder.absolute().parent / name):
            if path.is_file():
                return path
    raise EcgjaxError(f"{folder} has no {_REFERENCES[0]} with the labels. Put it beside the records.")


def _labels(path: Path) -> dict[str, str]:
    if path.name != _REFERENCES[0]:
        log.warning("The labels are those of %s. Published scores use the corrected %s.", path, _REFERENCES[0])
    rows = re.findall(r'(?m)^"?([^,;"\t\n]+)"?[,;\t] ?"?([NAO~])"?[ \t]*$', read_text(path))
    return {name.rpartition("/")[2]: label for name, label in rows}


def _records(folder: Path, data: DataSettings) -> dict[str, Unread]:
    headers, reference = _headers(folder), _reference(folder)
    labels, names = _labels(reference), chosen(data.records, list(headers), folder)
    return {
        name: partial(_record, headers[name], data.patients.get(name), labels.get(name), reference) for name in names
    }


def _record(header: Path, patient: str | None, label: str | None, reference: Path) -> LabelledRecord:
    if label is None:
        raise EcgjaxError(f"{reference} has no label for {header.stem}.")
    recording = read_wfdb(header)
    positions = {key: [throughout(recording, *classes)] for key, classes in _POSITIONS[label].items()}
    return LabelledRecord(header.stem, patient, recording, labels={_CLASSES.name: (label,)}, positions=positions)


def _files(folder: Path, data: DataSettings) -> list[Path]:
    headers = _headers(folder).values()
    return [_reference(folder), *headers, *(header.with_suffix(".mat") for header in headers)]


DATASET = DatasetInfo(
    records=_records,
    record_names=lambda folder, data: _headers(folder),
    files=_files,
    label_sets=(_CLASSES, BEATS, RHYTHM, NOISE),
    credit="PhysioNet/CinC Challenge 2017 (Clifford et al. 2017; ODC-By 1.0)",
    download=Download(
        "challenge-2017/1.0.0",
        r"training/A\d+/A\d+\.(hea|mat)|(training/)?REFERENCE-v3\.csv",
        ("SHA256SUMS.txt", "training/SHA256SUMS"),
    ),
    defaults={"cut": "recording", "split": "patient"},
    ignored_keys=("annotator",),
    any_lead=True,
    one_lead=True,
)
