"""The Lobachevsky University Database: ten seconds of twelve leads, with the bounds of P, QRS and T in each."""

from functools import partial
from pathlib import Path

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import headers_in
from ecgjax.datasets.dense_labels import WAVES
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import LabelledRecord, Spans, Unread
from ecgjax.datasets.record_names import chosen
from ecgjax.io.leads import find_lead
from ecgjax.io.wfdb import read_all_annotations, read_wfdb

_WAVES = {"p": "P", "N": "QRS", "t": "T"}


def _headers(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in headers_in(folder).values()}


def _records(folder: Path, data: DataSettings) -> dict[str, Unread]:
    """The waves are those annotated in the first of `data.leads`, or else in the record's first lead."""
    headers = _headers(folder)

    def read(name: str) -> LabelledRecord:
        recording = read_wfdb(headers[name])
        named = (find_lead(recording.leads, wanted) for wanted in (*data.leads[:1], *data.fallback_leads))
        lead = recording.leads[next((column for column in named if column is not None), 0)]
        samples, symbols, _ = read_all_annotations(headers[name], lead.lower(), recording.fs)
        waves = _waves(samples, symbols)
        return LabelledRecord(name, data.patients.get(name, name), recording, positions={"waves": waves})

    return {name: partial(read, name) for name in chosen(data.records, list(headers), folder)}


def _waves(samples: np.ndarray, symbols: np.ndarray) -> list[Spans]:
    """A wave is its symbol between `(` and `)`. The first and last beats are unmarked, and stay unknown."""
    if not len(samples):
        return []

    def around(peaks: np.ndarray, classes: tuple[str, ...]) -> Spans:
        at = np.flatnonzero(peaks)
        return Spans(samples.take(at - 1, mode="clip"), samples.take(at + 1, mode="clip") + 1, classes)

    whole = (np.append("", symbols[:-1]) == "(") & (np.append(symbols[1:], "") == ")")
    # Where a bound is missing, nothing is known as far as the neighbouring annotations.
    unknown = around(~whole & np.isin(symbols, list(_WAVES)), WAVES.classes)
    waves = [around(whole & (symbols == symbol), (name,)) for symbol, name in _WAVES.items()]
    return [Spans(samples[:1], samples[-1:], ("none",)), unknown, *waves]


DATASET = DatasetInfo(
    records=_records,
    record_names=lambda folder, data: _headers(folder),
    label_sets=(WAVES,),
    credit="Lobachevsky University Database 1.0.1 (Kalyakulina et al. 2020; ODC-By 1.0), annotated by cardiologists",
    download=Download("ludb/1.0.1", r"data/\d+\.\w+|RECORDS|ANNOTATORS|ludb\.csv|LICENSE\.txt"),
    defaults={"cut": "segment"},
    ignored_keys=("annotator",),
)
