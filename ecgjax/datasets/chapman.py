"""The twelve-lead ECGs of Chapman University and its partner hospitals, with diagnoses that PTB-XL has too."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import headers_in
from ecgjax.datasets.dense_labels import BEATS, RHYTHM
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import LabelledRecord, Unread
from ecgjax.datasets.record_names import chosen
from ecgjax.datasets.resting_rhythms import RHYTHM_COLUMN, with_resting_rhythm
from ecgjax.datasets.statements import STATEMENT_LABELS
from ecgjax.errors import EcgjaxError
from ecgjax.io.text import read_text
from ecgjax.io.wfdb import read_wfdb

# By SNOMED CT code, in which the two hospitals differ. The other diagnoses have no one statement that means the same.
_STATEMENTS = {
    "426177001": "SBRAD",
    "427084000": "STACH",
    "164889003": "AFIB",
    "164890007": "AFLT",
    "17338001": "PVC",
    "427172004": "PVC",
    "270492004": "1AVB",
    "59118001": "CRBBB",
    "713427006": "CRBBB",
}
# These say something of the beats or the rhythm too.
_RHYTHMS = _STATEMENTS | {"426783006": "SR", "427393009": "SARRH", "426761007": "PSVT"}
_RHYTHMS |= dict.fromkeys(("284470004", "63593006"), "PAC")
# From this record on, they are Ningbo's, which gives atrial fibrillation the code of flutter too.
_FIRST_OF_NINGBO, _FLUTTER = "JS10647", "164890007"
_LABELS = replace(STATEMENT_LABELS, classes=tuple(dict.fromkeys(_STATEMENTS.values())))


def _headers(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in headers_in(folder).values()}


def _records(folder: Path, data: DataSettings) -> dict[str, Unread]:
    headers, is_dense = _headers(folder), bool({BEATS.name, RHYTHM.name} & set(data.targets))
    return {
        name: partial(_record, name, headers[name], is_dense) for name in chosen(data.records, list(headers), folder)
    }


def _record(name: str, header: Path, is_dense: bool) -> LabelledRecord:
    notes = dict(re.findall(r"(?m)^# ?(\w+): *(\S+)", read_text(header)))
    if "Dx" not in notes:
        raise EcgjaxError(f"{header} has no line #Dx with its diagnoses.")
    codes = notes["Dx"].split(",")
    labels = {_LABELS.name: tuple(_STATEMENTS[code] for code in codes if code in _STATEMENTS)}
    columns = {"age": notes.get("Age", ""), "sex": notes.get("Sex", "").lower(), "snomed": "|".join(codes)}
    unknown = ("AFIB", "AFLT") * (name >= _FIRST_OF_NINGBO and _FLUTTER in codes)
    recording = read_wfdb(header)
    record = LabelledRecord(name, name, recording, labels=labels, columns=columns, unknown_classes=unknown)
    if not is_dense:
        return record
    record = with_resting_rhythm(record, [_RHYTHMS[code] for code in codes if code in _RHYTHMS])
    either = {RHYTHM_COLUMN: "fibrillation or flutter"} if unknown else {}
    return replace(record, columns=record.columns | either)


def _files(folder: Path, data: DataSettings) -> list[Path]:
    headers = _headers(folder).values()
    return [*headers, *(header.with_suffix(".mat") for header in headers)]


DATASET = DatasetInfo(
    records=_records,
    record_names=lambda folder, data: _headers(folder),
    files=_files,
    label_sets=(_LABELS, BEATS, RHYTHM),
    credit="The Chapman-Shaoxing ECGs (Zheng et al. 2020; CC BY 4.0), labelled by physicians",
    # The first thousand or so records, of 45,152.
    download=Download("ecg-arrhythmia/1.0.0", r"WFDBRecords/01/\d+/\w+\.(hea|mat)|LICENSE\.txt"),
    defaults={"cut": "recording", "split": "patient"},
    ignored_keys=("patients", "annotator"),
    all_leads=True,
)
