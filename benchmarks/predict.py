"""`ecgjax predict` on 24 hours, from file to report, against wfdb's XQRS only finding the beats."""

import json
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import wfdb
from wfdb import processing

from benchmarks.processes import ecgjax, write_holter
from benchmarks.timing import heading, row, seconds, spread

_PIECES = 48


def run(options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        record = write_holter(Path(folder), 24)
        ours, theirs, found = [], 0.0, []
        # XQRS gets the day in half hours, already in memory, which spares it the thresholds of other patients.
        length = wfdb.rdheader(str(record)).sig_len // _PIECES
        for piece in range(_PIECES):
            x = wfdb.rdrecord(str(record), piece * length, (piece + 1) * length).p_signal[:, 0]
            theirs += seconds(lambda x=x: found.append(len(processing.xqrs_detect(x, 360, verbose=False))))
            if piece % 16 == 8:
                ours.append(ecgjax("predict", record, "--out", folder))
        times = np.array([cost.seconds for cost in ours])
        beats = json.loads(record.with_suffix(".summary.json").read_text())["beats"]
        heading(
            "predict, s",
            "XQRS, s",
            "ratio",
            "peak, GiB",
            "page, MB",
            "beats",
            "XQRS's beats",
        )
        page = record.with_suffix(".html").stat().st_size / 1e6
        peak = max(cost.gib for cost in ours)
        row(
            spread(times),
            f"{theirs:.0f}",
            spread(theirs / times),
            f"{peak:.2f}",
            f"{page:.2f}",
            beats,
            sum(found),
        )
