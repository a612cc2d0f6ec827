"""Avanzato and Beritelli's check: do the labels that come over a lossy link equal those of a local run?

The manual's sender replays the first five minutes of each record of MIT-BIH's DS2, over its simulated link on loopback.
"""

import math
import tempfile
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import requests

from benchmarks.data import folder_of
from benchmarks.service import Service, manual_sender
from benchmarks.timing import heading, row
from ecgjax import Recording, read_recording
from ecgjax.config.reading import load_config
from ecgjax.workflows.predictor import Predictor

_FS, _SAMPLES = 360, 300 * 360
_LOSSES = (0.0, 0.1, 0.2, 0.3)


def run(options: Namespace) -> None:
    mitdb, tested = folder_of("unseen-patients"), load_config("unseen-patients").data.test_records
    signals = [read_recording(mitdb / str(name), lead="MLII").signal[:_SAMPLES, 0] for name in tested]
    predictor, replay = Predictor(options.model), manual_sender().replay

    def local(x: np.ndarray) -> pd.DataFrame:
        return predictor(Recording(x[:, None], _FS, ("MLII",)), None, None, None, "").table

    whole, flags = list(map(local, signals)), ("--run", options.model) if options.model else ()
    print(f"\n{predictor.run.name}: {len(signals)} records, {sum(map(len, whole)):,} labels")
    heading(
        "loss", "sent again", "signal that came", "records equal to a local run of that", "labels of the whole kept"
    )
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder), *flags) as service:
        for mend, loss in [(True, loss) for loss in _LOSSES] + [(False, loss) for loss in _LOSSES[1:]]:
            with ThreadPoolExecutor(len(signals)) as threads:
                sent = [
                    threads.submit(replay, service.url, x, _FS, loss, math.inf, mend, seed)
                    for seed, x in enumerate(signals)
                ]
            answers = [future.result() for future in sent]
            came, remote = list(map(_what_came, signals, answers)), [pd.DataFrame(one["beats"]) for one in answers]
            equal = sum(map(_are_equal, remote, map(local, came)))
            kept = sum(map(_kept, whole, remote)) / sum(map(len, whole))
            row(f"{loss:.0%}", "yes" if mend else "no", f"{np.isfinite(came).mean():.1%}", equal, f"{kept:.1%}")
        with ThreadPoolExecutor(len(signals)) as threads:
            _compare_provisional(list(threads.map(partial(_provisional, service.url), signals)), whole)


def _provisional(url: str, x: np.ndarray) -> pd.DataFrame:
    """The labels of an open stream that got each second's labels before its next second."""
    with requests.Session() as session:
        stream = f"{url}/v1/streams/" + session.post(f"{url}/v1/streams", json={"fs": _FS}).json()["id"]
        for start in range(0, len(x), _FS):
            session.put(f"{stream}/samples/{start}", json=x[start : start + _FS].tolist()).raise_for_status()
            session.get(f"{stream}?since={start}").raise_for_status()
        return pd.DataFrame(session.get(stream).json()["beats"])


def _compare_provisional(early: list[pd.DataFrame], whole: list[pd.DataFrame]) -> None:
    heading("label", "provisional", "of which final too", "final", "of which provisional too")
    whole = [final[final["sample"] < own["sample"].max() + 0.15 * _FS] for own, final in zip(early, whole, strict=True)]
    for label in sorted(set(pd.concat(whole)["label"])):
        cells = []
        for tables, others in ((early, whole), (whole, early)):
            own = [table[table["label"] == label] for table in tables]
            count = sum(map(len, own))
            cells += [count, f"{sum(map(_kept, own, others)) / max(count, 1):.1%}"]
        row(label, *cells)


def _what_came(x: np.ndarray, answer: dict[str, Any]) -> np.ndarray:
    x = x.copy()
    for start, stop in answer["missing"]:
        x[start:stop] = np.nan
    return x


def _are_equal(remote: pd.DataFrame, local: pd.DataFrame) -> bool:
    return all(remote[column].tolist() == local[column].tolist() for column in ("sample", "label"))


def _kept(table: pd.DataFrame, other: pd.DataFrame) -> int:
    """How many rows of `table` have one in `other` with their label, within 150 ms."""
    pairs = pd.merge_asof(table, other, on="sample", direction="nearest", tolerance=round(0.15 * _FS))
    return int((pairs["label_x"] == pairs["label_y"]).sum())
