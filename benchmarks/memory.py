"""The peak memory of `ecgjax predict` on long recordings, which are MIT-BIH's records end to end."""

import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path

import edfio
import numpy as np
from scipy import signal

from benchmarks.processes import ecgjax, write_holter
from benchmarks.timing import heading, row
from ecgjax.io.leads import TWELVE_LEADS

_FS = 1000


def run(options: Namespace) -> None:
    heading("recording", "file, GB", "predict, s", "peak, GiB", "page, MB")
    for name, write in (
        ("a week of one lead at 360 Hz, WFDB", lambda folder: write_holter(folder, 7 * 24).with_suffix(".dat")),
        ("a day of twelve leads at 1 kHz, EDF", _write_twelve_leads),
    ):
        with tempfile.TemporaryDirectory() as folder:
            path = write(Path(folder))
            cost, page = ecgjax("predict", path, "--out", folder), path.with_suffix(".html").stat().st_size
            row(name, f"{path.stat().st_size / 1e9:.1f}", f"{cost.seconds:.0f}", f"{cost.gib:.2f}", f"{page / 1e6:.0f}")


def _write_twelve_leads(folder: Path) -> Path:
    """The one lead at twelve gains, in data records of a second."""
    counts, leads = np.fromfile(write_holter(folder, 24).with_suffix(".dat"), "<i2"), len(TWELVE_LEADS)
    second = partial(edfio.EdfSignal, np.zeros(_FS), _FS, physical_dimension="uV", physical_range=(-32768, 32767))
    header = edfio.Edf([second(label=lead) for lead in TWELVE_LEADS]).to_bytes()[: 256 * (leads + 1)]
    with (path := folder / "day.edf").open("wb") as file:
        file.write(header[:236] + b"%-8d" % (len(counts) // 360) + header[244:])  # the number of data records
        for piece in np.split(counts, 24 * 6):
            seconds = signal.resample_poly(piece.astype(np.float32), _FS, 360).reshape(-1, 1, _FS)
            (seconds * np.linspace(2, 5, leads, dtype=np.float32)[:, None]).astype("<i2").tofile(file)
    return path
