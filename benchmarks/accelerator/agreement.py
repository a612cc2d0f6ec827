"""Train, resume, analyse and predict on the device, and compare the results with the CPU's."""

import json
import logging
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import ecgjax
from benchmarks.accelerator.workers import in_new_process
from ecgjax.datasets.simulated import simulate
from ecgjax.errors import Stopped
from ecgjax.runs.checkpoints import load_checkpoint
from ecgjax.terminal import log

_CPU = {"JAX_PLATFORMS": "cpu"}
# What docs/clusters.md asks for, to make a GPU repeat its results bit for bit.
_DETERMINISTIC = {"XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} --xla_gpu_deterministic_ops=true"}
# For each table of the analysis that no choice of a best filter enters, the column that is compared.
_COLUMNS = {"probes": "score", "cka": "cka", "ablation": "loss_change", "uses": "effect"}


class Check(NamedTuple):
    work: str
    compared: str
    difference: float
    allowed: float


def checks(folder: Path, side_by_side: bool) -> list[Check]:
    """All with the config `demo`, which is on simulated ECG."""
    with ThreadPoolExecutor(4 if side_by_side else 1) as pool:
        start = partial(pool.submit, in_new_process)
        trained = [start(_train, folder / name, **where) for name, where in (("device", {}), ("cpu", _CPU))]
        unbroken = start(_train, folder / "unbroken", **_DETERMINISTIC)
        stopped = start(_train_and_stop, folder / "resumed", **_DETERMINISTIC)
        trained[0].result()
        analysed = [
            start(_analyze, folder / "device", folder / f"analysis-{len(where)}", **where) for where in ({}, _CPU)
        ]
        predicted = [start(_predict, **where) for where in ({}, _CPU)]
        stopped.result()
        resumed = start(_train, folder / "resumed", **_DETERMINISTIC)

    (history, scores, _), (cpu_history, cpu_scores, _) = (job.result() for job in trained)
    (probabilities, tables), (cpu_probabilities, cpu_tables) = (job.result() for job in analysed)
    beats, cpu_beats = (job.result() for job in predicted)
    both = beats.merge(cpu_beats, on=["sample", "label"], suffixes=("", " cpu"))
    classes = [name for name in beats if name.startswith("p_")]
    return [
        Check("train", "each epoch's loss", _largest(history, cpu_history), 0.02),
        Check("train", "test accuracy", _largest(scores, cpu_scores), 0.02),
        Check("resume", "weights, with an unbroken run's", _largest(resumed.result()[2], unbroken.result()[2]), 0),
        Check("score", "probabilities", _largest(probabilities, cpu_probabilities), 0.02),
        *(
            Check(
                "analyze", f"`{column}` in {name}.csv", _largest(tables[name][column], cpu_tables[name][column]), 0.01
            )
            for name, column in _COLUMNS.items()
        ),
        Check(
            "predict", f"places and labels of {len(cpu_beats)} beats", len(beats) + len(cpu_beats) - 2 * len(both), 0
        ),
        Check("predict", "probabilities", _largest(both[classes], both[[f"{name} cpu" for name in classes]]), 1e-3),
    ]


def _largest(a: object, b: object) -> float:
    """The largest difference. It is NaN, and so fails, if only one side has a value somewhere."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    return np.where(np.isnan(a) & np.isnan(b), 0, np.abs(a - b)).max()


def _train(folder: Path) -> tuple[list[float], float, np.ndarray]:
    """Each epoch's loss, the test accuracy, and the last weights."""
    run = ecgjax.train("demo", out=folder, resume=True)
    weights = np.concatenate([array.ravel() for array in jax.tree.leaves(load_checkpoint(folder).latest["variables"])])
    accuracy = json.loads((folder / "metrics.json").read_text())["test"]["accuracy"]
    return [row["train_loss"] for row in run.history], accuracy, weights


def _train_and_stop(folder: Path) -> None:
    def stop_after_two_epochs(record: logging.LogRecord) -> None:
        if record.getMessage().startswith("epoch 2/"):
            os.kill(os.getpid(), signal.SIGTERM)

    log.setLevel(logging.INFO)
    log.addFilter(stop_after_two_epochs)
    try:
        ecgjax.train("demo", out=folder)
    except Stopped as stop:
        if "Saved at step" in str(stop):
            return
    raise SystemExit("The training did not stop half-way, so there is nothing to resume.")


def _analyze(folder: Path, out: Path) -> tuple[np.ndarray, dict[str, pd.DataFrame]]:
    """A run's probabilities for a new patient's beats, and the tables of its analysis."""
    run, (recording, annotations) = ecgjax.load_run(folder), simulate(100, 120)
    x = np.stack([recording.signal[beat - 180 : beat + 180] for beat in annotations.samples[1:-1]])
    return run.probabilities(x), ecgjax.analyze(run, out=out).tables


def _predict() -> pd.DataFrame:
    return ecgjax.predict(simulate(100, 600)[0]).table
