"""Small configs and files that tests in several folders share."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import wfdb

from ecgjax.datasets.simulated import simulate
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.io.recording import Recording
from ecgjax.reading.beats.loading import detector_of
from ecgjax.runs.stored import shipped_run

ROOT = Path(__file__).parents[1]
TINY = {
    "data.simulated_patients": 12,
    "data.simulated_seconds": 40,
    "data.fs": 120,
    "data.window": 64,
    "model.filters": [4, 4],
    "model.kernels": [4, 4],
    "model.pools": [2, 4],
    "train.epochs": 3,
    "train.batch_size": 16,
    "train.learning_rate": 0.02,
}
ON_A_TABLE = {key: value for key, value in TINY.items() if not key.startswith("data.")} | {"data.name": "table"}
ON_RECORDINGS = {
    "data.name": "recordings",
    "data.fs": 50,
    "data.window": 150,
    "data.validation_fraction": 0.2,
    "model": {"name": "m5", "filters": [6, 6], "kernels": [7, 5], "strides": [1, 1], "pools": [2, 2]},
    "train.epochs": 12,
    "train.batch_size": 4,
    "train.learning_rate": 0.03,
}
STUDY = ON_RECORDINGS | {
    "data.standardize": False,
    "data.test_fraction": 0.3,
    "data.validation_fraction": 0.3,
    "train.batch_size": 8,
    "train.select": "last",
}
QUICK_ANALYSIS = {
    "analysis.examples": 40,
    "analysis.window": 4,
    "analysis.widths": [],
    "analysis.lags": [2],
    "analysis.concept_examples": 64,
    "analysis.reason_examples": 2,
    "analysis.probe_examples": 100,
    "analysis.ablation_examples": 20,
    "analysis.attribution_examples": 6,
    "analysis.graft_examples": 12,
}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def flags(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def start(*arguments, devices=1, environment=None, **options):
    """`ecgjax` as a process of its own."""
    return subprocess.Popen(
        [sys.executable, "-m", "ecgjax", *map(str, arguments)],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "PYTHONPATH": str(ROOT)} | (environment or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process, timeout=180):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return Outcome(process.returncode, out, err)


def write_record(folder, name, signal, fs, leads, units=None, **options):
    Path(folder).mkdir(parents=True, exist_ok=True)
    signal = np.asarray(signal, float).reshape(len(signal), -1)
    units, formats = units or ["mV"] * len(leads), ["16"] * len(leads)
    wfdb.wrsamp(name, fs, units, list(leads), signal, fmt=formats, write_dir=str(folder), **options)
    return Path(folder, f"{name}.hea")


def write_annotated(folder, patients=range(4), seconds=40, fs=360, lead="MLII"):
    """Simulated patients as annotated WFDB records."""
    for patient in patients:
        recording, marks = simulate(patient, seconds, fs)
        write_record(folder, f"r{patient}", recording.signal, fs, [lead])
        wfdb.wrann(f"r{patient}", "atr", marks.samples, list(marks.symbols), write_dir=str(folder))
    return Path(folder)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def example_table(rows=48):
    """Made-up examples of 16 samples, with random labels, from six patients."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(rows, 16)).round(3)).add_prefix("s")
    return table.assign(patient=[f"p{i * 6 // rows}" for i in range(rows)], label=rng.choice(["N", "V"], rows))


def pulses(rate, seconds, fs=100, seed=0):
    """A made-up lead with so many spikes a minute."""
    rng, t = np.random.default_rng(seed), np.arange(round(seconds * fs)) / fs
    return np.exp(-((((t + rng.random()) * rate / 60 % 1 - 0.5) * 60 / rate / 0.03) ** 2)) + rng.normal(0, 0.02, len(t))


def write_recordings(folder, count=24, rates=None, first=0, **columns):
    """CSV files of several lengths and sampling rates, two for each patient, and their `labels.csv`."""
    Path(folder).mkdir(parents=True)
    rates, rows = rates or {"fast": 150, "slow": 50}, []
    for number in range(first, first + count):
        label, fs, seconds = list(rates)[number % len(rates)], (100, 250, 128)[number % 3], 2 + number % 7
        x = pulses(rates[label], seconds, fs, number)
        pd.DataFrame({"time_s": np.arange(len(x)) / fs, "II [mV]": x}).to_csv(
            Path(folder, f"{number}.csv"), index=False
        )
        rows.append({"file": f"{number}.csv", "label": label, "patient": f"p{number // 2}"})
    pd.DataFrame(rows).assign(**columns).to_csv(Path(folder, "labels.csv"), index=False)
    return Path(folder)


def write_study(folder, count=80, first=0, **columns):
    """A recording for each made-up patient. The ill have a faster rate, and the spikes' height is `age / 50`."""
    Path(folder).mkdir(parents=True)
    rng, rows = np.random.default_rng(first), []
    for number in range(first, first + count):
        ill, age = number % 3 == 0, int(rng.integers(25, 86))
        x = pulses(rng.normal(110 if ill else 70, 14), 3, 50, number) * age / 50
        pd.DataFrame({"time_s": np.arange(150) / 50, "II [mV]": x}).to_csv(Path(folder, f"{number}.csv"), index=False)
        rows.append((f"{number}.csv", f"p{number}", "ill" if ill else "healthy", age, "FM"[number // 3 % 2]))
    table = pd.DataFrame(rows, columns=["file", "patient", "label", "age", "sex"])
    table.assign(**columns).to_csv(Path(folder, "labels.csv"), index=False)
    return Path(folder)


def twelve_leads(axis=50, rate=70, seconds=10, fs=500, seed=0):
    """A simulated resting ECG from one dipole, whose QRS complex points to `axis` degrees in the frontal plane."""
    rng, t = np.random.default_rng(seed), np.arange(round(seconds * fs)) / fs
    since = (t[:, None] - np.arange(0.4, seconds + 1, 60 / rate))[..., None]
    # P, Q, R, S and T: when, how wide, how high, and where to.
    delays, widths = np.array([[-0.16, -0.025, 0, 0.025, 0.27], [0.022, 0.007, 0.011, 0.008, 0.045]])
    waves = np.exp(-0.5 * ((since - delays) / widths) ** 2).sum(1) * [0.13, -0.1, 1.3, -0.2, 0.35]
    frontal = np.radians([55, axis, axis, axis, 40])
    dipole = waves @ np.column_stack([np.cos(frontal), np.sin(frontal), [0.2, -0.6, -0.6, 2, 0.4]])
    chest = np.radians([115, 90, 70, 45, 25, 0])
    x = dipole @ np.column_stack([[[1, 0.5], [0, 0.75**0.5], [0, 0]], [np.cos(chest), np.full(6, 0.25), np.sin(chest)]])
    x += rng.normal(0, 0.006, x.shape)
    limb = x[:, :2] @ [[1, 0, -1, -0.5, 1, -0.5], [0, 1, 1, -0.5, -0.5, 1]]
    return Recording(np.float32(np.column_stack([limb, x[:, 2:]])), fs, TWELVE_LEADS)


def pydicom_ecg():
    """The file of a real, normal twelve-lead ECG."""
    from pydicom.data import get_testdata_file

    return Path(get_testdata_file("waveform_ecg.dcm"))


def only(recording, *leads):
    return replace(recording, signal=recording.signal[:, list(map(TWELVE_LEADS.index, leads))], leads=leads)


def with_lead(recording, lead, change):
    signal = recording.signal.copy()
    signal[:, TWELVE_LEADS.index(lead)] = change(signal[:, TWELVE_LEADS.index(lead)])
    return replace(recording, signal=signal)


def detector():
    return detector_of(shipped_run("raw-signal"))
