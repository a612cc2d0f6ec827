"""Simulated ECG with labels, for trying ecgjax without a download. It says nothing about real hearts."""

from functools import partial
from pathlib import Path

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.annotated_folder import beats_alone
from ecgjax.datasets.beat_classes import BEAT_LABEL_SETS
from ecgjax.datasets.dense_labels import BEATS
from ecgjax.datasets.info import DatasetInfo
from ecgjax.datasets.labelled_record import LabelledRecord, Unread
from ecgjax.datasets.record_names import chosen
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import Annotations

_FS = 360.0
# A beat is a sum of Gaussian waves: (seconds from the R peak, mV, width in seconds).
_WAVES = {
    "N": [
        (-0.17, 0.14, 0.022),
        (-0.03, -0.12, 0.008),
        (0, 1.1, 0.010),
        (0.03, -0.25, 0.009),
        (0.26, 0.3, 0.05),
    ],
    "A": [
        (-0.12, -0.1, 0.018),
        (-0.03, -0.12, 0.008),
        (0, 1.1, 0.010),
        (0.03, -0.25, 0.009),
        (0.24, 0.3, 0.05),
    ],
    "R": [
        (-0.17, 0.14, 0.022),
        (-0.03, -0.1, 0.008),
        (0, 0.9, 0.011),
        (0.06, -0.5, 0.025),
        (0.28, 0.25, 0.05),
    ],
    "L": [
        (-0.19, 0.14, 0.022),
        (-0.02, 0.6, 0.018),
        (0.02, 0.7, 0.018),
        (0.09, -0.1, 0.02),
        (0.3, -0.3, 0.06),
    ],
    "V": [(-0.17, 0.0, 0.022), (-0.03, 0.3, 0.02), (0, 1.4, 0.032), (0.09, -0.6, 0.035), (0.29, -0.55, 0.07)],
}
# The intervals before and after an ectopic beat, in sinus intervals.
_TIMING = {"A": (0.68, 1.1), "V": (0.62, 1.38)}


def _records(_: Path, data: DataSettings) -> dict[str, Unread]:
    """Simulate the records. The patients do not depend on a run's seed, as those of a data set on disk would not."""
    names = _names(data)

    def read(name: str) -> LabelledRecord:
        recording, annotations = simulate(names.index(name), data.simulated_seconds)
        positions = beats_alone(recording, annotations)
        return LabelledRecord(name, data.patients.get(name, name), recording, annotations, positions=positions)

    return {name: partial(read, name) for name in chosen(data.records, names, "the simulator")}


def _names(data: DataSettings) -> list[str]:
    return [f"sim{number:02}" for number in range(1, data.simulated_patients + 1)]


DATASET = DatasetInfo(
    records=_records,
    record_names=lambda _, data: _names(data),
    label_sets=(*BEAT_LABEL_SETS, BEATS),
    has_files=False,
    ignored_keys=("annotator",),
    stand_in="wfdb",
)


def simulate(patient: int, seconds: float, fs: float = _FS) -> tuple[Recording, Annotations]:
    """Simulate one lead of a patient, with their own waves, heart rate, ectopic beats and noise."""
    rng = np.random.default_rng(patient)
    variation = rng.normal(1, (0.08, 0.2, 0.1), (5, 3))
    times, symbols = _rhythm(rng, seconds, "NNRNNL"[patient % 6])
    t = np.arange(round(seconds * fs)) / fs
    x = np.zeros_like(t)
    for time, symbol in zip(times, symbols, strict=True):
        near = slice(max(0, int((time - 0.4) * fs)), int((time + 0.6) * fs))
        delay, height, width = (np.array(_WAVES[symbol]) * variation).T[..., None]
        waves = height * np.exp(-0.5 * ((t[near] - time - delay) / width) ** 2)
        x[near] += rng.normal(1, 0.04) * waves.sum(0)
    x += rng.uniform(0.03, 0.15) * np.sin(2 * np.pi * rng.uniform(0.15, 0.35) * t)  # breathing
    x += rng.uniform(0, 0.015) * np.sin(2 * np.pi * 50 * t) + rng.normal(0, rng.uniform(0.01, 0.04), len(t))
    signal = (np.round(x * 200) / 200).astype(np.float32)[:, None]
    beats = np.round(times * fs).astype(np.int64)
    return Recording(signal, fs, ("MLII",)), Annotations(beats, symbols, np.empty((0, 2), np.int64))


def _rhythm(rng: np.random.Generator, seconds: float, usual: str) -> tuple[np.ndarray, np.ndarray]:
    sinus, atrial, ventricular = rng.uniform(0.65, 1.05), rng.uniform(0.04, 0.12), rng.uniform(0.05, 0.15)
    atrial *= usual == "N"  # its QRS complex is drawn like that of a normal beat
    times, symbols = [0.5], [usual]
    while times[-1] < seconds - 0.5:
        symbol = str(rng.choice([usual, "A", "V"], p=[1 - atrial - ventricular, atrial, ventricular]))
        if symbols[-1] in _TIMING:
            symbol, fraction = usual, _TIMING[symbols[-1]][1]
        else:
            fraction = _TIMING.get(symbol, (1.0,))[0]
        times.append(times[-1] + sinus * fraction * (1 + 0.03 * np.sin(1.5 * times[-1]) + rng.normal(0, 0.015)))
        symbols.append(symbol)
    return np.array(times[:-1]), np.array(symbols[:-1])
