"""The PTB Diagnostic ECG Database: myocardial infarction against healthy controls."""

import re
from functools import partial
from pathlib import Path

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import headers_in
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import LabelledRecord, LabelSet, Unread
from ecgjax.datasets.record_names import chosen
from ecgjax.io.text import read_text
from ecgjax.io.wfdb import read_wfdb
from ecgjax.terminal import log

_DIAGNOSES = {"healthy control": "healthy", "myocardial infarction": "MI"}


def _records(folder: Path, data: DataSettings) -> dict[str, Unread]:
    headers, labels = headers_in(folder), {}
    for name in (names := chosen(data.records, list(headers), folder)):
        reason = re.search(r"Reason for admission:(.*)", read_text(headers[name]))
        if reason and (label := _DIAGNOSES.get(reason[1].strip().lower())):
            labels[name] = label
    if others := len(names) - len(labels):
        log.info("Left out %d records of other diagnoses.", others)

    def read(name: str) -> LabelledRecord:
        patient = data.patients.get(name, name.split("/")[0])
        return LabelledRecord(name, patient, read_wfdb(headers[name]), labels={"infarction": (labels[name],)})

    return {name: partial(read, name) for name in labels}


DATASET = DatasetInfo(
    records=_records,
    record_names=lambda folder, data: headers_in(folder),
    label_sets=(LabelSet("infarction", ("healthy", "MI")),),
    credit="PTB Diagnostic ECG Database (Bousseljot, Kreiseler and Schnabel 1995; ODC-By 1.0)",
    download=Download("ptbdb/1.0.0", r"patient\d+/\w+\.(hea|dat|xyz)|RECORDS|CONTROLS"),
    defaults={"cut": "padded-beat"},
    ignored_keys=("annotator",),
)
