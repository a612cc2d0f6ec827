"""The PhysioNet/CinC Challenge 2015: alarms of bedside monitors, each judged true or false by experts.

A record is named by its number, as 104 for a104s. Only the minute before its alarm is read, since nothing is known of
the rest. Beside two leads of ECG, it has pulse, pressure or breathing.
"""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import headers_in
from ecgjax.datasets.dense_labels import BEATS, NOISE, RHYTHM
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import LabelledRecord, Spans, Unread
from ecgjax.datasets.record_names import chosen
from ecgjax.errors import EcgjaxError
from ecgjax.io.text import read_text
from ecgjax.io.wfdb import read_wfdb

ALARM_SECONDS, _READ_SECONDS = 300, 60
_KINDS = {
    "Asystole": "asystole",
    "Bradycardia": "bradycardia",
    "Tachycardia": "tachycardia",
    "Ventricular_Tachycardia": "VT",
    "Ventricular_Flutter_Fib": "VF",
}
# A label set, the seconds before the alarm from and to which it is known, and the classes that are possible there.
_NO_VF = (RHYTHM.name, _READ_SECONDS, 0, ("other", "AF", "VT"))
_READABLE = (NOISE.name, 8, 0, ("clean",))
# A monitor alarms within 10 s of an event, and after 4 s of asystole.
_KNOWN: dict[str, list[tuple[str, int, int, tuple[str, ...]]]] = {
    "true asystole": [_NO_VF, (BEATS.name, 3, 1, ("none",)), (NOISE.name, 4, 1, ("clean",))],
    "true bradycardia": [_NO_VF, _READABLE],
    "true tachycardia": [_NO_VF, _READABLE],
    "true VT": [_READABLE],
    "true VF": [_READABLE],
    "false VT": [_NO_VF, (RHYTHM.name, 10, 0, ("other", "AF"))],
}


def alarm_headers(folder: Path) -> dict[str, Path]:
    return dict(sorted((path.stem[1:-1], path) for path in headers_in(folder).values()))


def alarm_of(header: Path) -> str:
    """The verdict and the kind, as in `true VT`."""
    match = re.search(rf"(?m)^# ?({'|'.join(_KINDS)})\s+# ?(True|False) alarm", read_text(header))
    if not match:
        raise EcgjaxError(f"{header} does not say which alarm it is, and whether that was true.")
    return f"{match[2].lower()} {_KINDS[match[1]]}"


def _records(folder: Path, data: DataSettings) -> dict[str, Unread]:
    headers = alarm_headers(folder)

    def read(name: str) -> LabelledRecord | None:
        alarm, whole = alarm_of(headers[name]), read_wfdb(headers[name])
        stop, length = round(ALARM_SECONDS * whole.fs), round(_READ_SECONDS * whole.fs)
        recording = replace(whole, signal=whole.signal[max(0, stop - length) : stop].copy())
        if np.isnan(recording.signal).all(0).any():
            return None
        positions: dict[str, list[Spans]] = {}
        for target, first, last, classes in _KNOWN.get(alarm, [_NO_VF]):
            starts, stops = len(recording.signal) - whole.fs * np.array([[first], [last]])
            positions.setdefault(target, []).append(Spans(starts, stops, classes))
        return LabelledRecord(name, data.patients.get(name), recording, labels={"alarm": (alarm,)}, positions=positions)

    return {name: partial(read, name) for name in chosen(data.records, list(headers), folder)}


DATASET = DatasetInfo(
    records=_records,
    record_names=lambda folder, data: alarm_headers(folder),
    label_sets=(RHYTHM, NOISE, BEATS),
    credit="PhysioNet/CinC Challenge 2015 (Clifford et al. 2015; ODC-By 1.0), judged by experts",
    download=Download("challenge-2015/1.0.0", r"training/\w\d+[sl]\.(hea|mat)"),
    defaults={"cut": "segment", "split": "patient"},
    ignored_keys=("annotator",),
    any_lead=True,
)
