"""The PTB Diagnostic ECG Database: myocardial infarction against healthy controls."""

import re
from collections.abc import Iterator

import numpy as np

from ecgjax.config import DataSettings
from ecgjax.datasets.annotated import find_headers
from ecgjax.datasets.record import Record
from ecgjax.recordings.wfdb import read_wfdb
from ecgjax.terminal import log
from ecgjax.text import read_text

_DIAGNOSES = {"healthy control": 0, "myocardial infarction": 1}


def ptbdb_records(data: DataSettings) -> Iterator[Record]:
    others = 0
    for name, header in find_headers(data).items():
        reason = re.search(r"Reason for admission:(.*)", read_text(header))
        label = _DIAGNOSES.get(reason[1].strip().lower()) if reason else None
        if label is None:
            others += 1
        else:
            patient = data.patients.get(name, name.split("/")[0])
            yield Record(name, patient, read_wfdb(header), label=np.array(label, np.int32))
    if others:
        log.info("Left out %d records of other diagnoses.", others)
