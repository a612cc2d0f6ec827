"""The noise of the MIT-BIH Noise Stress Test Database: baseline wander, electrode motion and muscle, with no ECG."""

from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import headers_in
from ecgjax.datasets.dense_labels import BEATS, NOISE, throughout
from ecgjax.datasets.info import DatasetInfo, Download
from ecgjax.datasets.labelled_record import LabelledRecord, Unread
from ecgjax.datasets.location import beside
from ecgjax.datasets.record_names import chosen
from ecgjax.io.wfdb import read_wfdb
from ecgjax.signals.resampling import resample

# Its other records are MIT-BIH's 118 and 119 with this noise added.
_RECORDS = ("bw", "em", "ma")


def _records(folder: Path, data: DataSettings) -> dict[str, Unread]:
    headers = headers_in(folder, subfolders=False)
    names = chosen(data.records, [name for name in _RECORDS if name in headers], folder)
    return {name: partial(_record, headers[name]) for name in names}


def _record(header: Path) -> LabelledRecord:
    recording = read_wfdb(header)
    positions = {"noise": [throughout(recording, "noise")], "beats": [throughout(recording, "none")]}
    return LabelledRecord(header.stem, header.stem, recording, positions=positions)


def noises(run: DataSettings, fs: float, split: Literal["train", "test"]) -> dict[str, np.ndarray]:
    """Load each kind of noise as `[channels, time]` at `fs`, with a standard deviation of 1.

    The last third is kept for tests.

    The records are looked for as a further data set of the `run` is.
    """
    data, found = DataSettings(name="nstdb", path=beside(run.path, "nstdb"), records=_RECORDS), {}
    with DATASET.opened(data) as folder:
        for record in filter(None, (read() for read in _records(folder, data).values())):
            signal = np.stack([resample(channel, record.recording.fs, fs) for channel in record.recording.signal.T])
            signal = np.split(signal, [2 * signal.shape[1] // 3], axis=1)[split == "test"]
            found[record.name] = (signal - signal.mean(1, keepdims=True)) / signal.std(1, keepdims=True)
    return found


DATASET = DatasetInfo(
    records=_records,
    record_names=lambda folder, data: _RECORDS,
    label_sets=(NOISE, BEATS),
    credit="MIT-BIH Noise Stress Test Database (Moody, Muldrow and Mark 1984; ODC-By 1.0)",
    download=Download("nstdb/1.0.0", r"(bw|em|ma)\.(hea|dat)"),
    defaults={"cut": "segment"},
    ignored_keys=("annotator",),
    any_lead=True,
)
