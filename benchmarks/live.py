"""How soon a live stream shows ventricular fibrillation, on the episodes of cudb that the run was not trained on."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import requests

import ecgjax
from benchmarks.service import Service
from benchmarks.timing import heading, row
from ecgjax.data.from_records import records_again
from ecgjax.datasets import each_dataset

_BEFORE_SECONDS, _AFTER_SECONDS = 15, 10


def run(options: Namespace) -> None:
    data = each_dataset(ecgjax.load_run(options.model or "raw-signal").config.data)["cudb"]
    heading("records", "episodes of 10 s or more", "shown as VF within 10 s", "median, s", "else as VT, or unreadable")
    flags = ["--run", options.model] if options.model else []
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder), *flags) as service:
        for split, names in (("test", data.test_records), ("validation", data.validation_records)):
            found = []
            for record in records_again(data.model_copy(update={"records": names})):
                assert record.annotations is not None
                x, fs = record.recording.signal[:, 0], round(record.recording.fs)
                for start, stop in record.annotations.flutter.clip(0, len(x)):
                    if stop - start >= _AFTER_SECONDS * fs and start >= _BEFORE_SECONDS * fs:
                        found.append(_first_shown(service.url, x[start - _BEFORE_SECONDS * fs :], fs))
            seconds = [one["VF"] for one in found if "VF" in one]
            others = sum("VF" not in one and bool({"VT", "unreadable"} & set(one)) for one in found)
            row(split, len(found), len(seconds), f"{np.median(seconds):g}", others)


def _first_shown(url: str, x: np.ndarray, fs: int) -> dict[str, int]:
    """Send a second at a time. For each kind that the stream then shows, the seconds after the start of VF."""
    stream, shown = f"{url}/v1/streams/" + requests.post(f"{url}/v1/streams", json={"fs": fs}).json()["id"], {}
    for second in range(_BEFORE_SECONDS + _AFTER_SECONDS):
        piece = [None if np.isnan(value) else value for value in x[second * fs : (second + 1) * fs].tolist()]
        requests.put(f"{stream}/samples/{second * fs}", json=piece).raise_for_status()
        if second >= _BEFORE_SECONDS:
            summary = requests.get(stream, params={"since": _BEFORE_SECONDS * fs}).json()["summary"]
            for span in summary["episodes"] + summary["unreadable"]:
                shown.setdefault(span.get("kind", "unreadable"), second + 1 - _BEFORE_SECONDS)
    return shown
