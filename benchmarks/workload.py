"""The inputs of `commands` at one size, and the plain ways to do each job with other libraries."""

import hashlib
import shutil
import tempfile
import urllib.request
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import neurokit2
import numpy as np
import pandas as pd
import torch
import wfdb
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import roc_auc_score
from wfdb import processing

import ecgjax
from benchmarks.data import chapman, folder_of
from benchmarks.pairs import Pair
from ecgjax.config.reading import load_config
from ecgjax.datasets import DATASETS
from ecgjax.evaluation.metrics import RESAMPLES

FS, EPOCHS = 128, 2
_SNOMED = {"SBRAD": "426177001", "AFIB": "164889003"}
_CONFIG = f"""
[data]
name = "svdb"
path = "{DATASETS["svdb"].download.folder}"
leads = ["ECG1"]
fs = {FS}
labels = "aami"
cut = "beat"
window = {FS}
split_seed = 0

[model]
name = "cnn"
filters = [8, 16, 32]
kernels = [9, 9, 9]
pools = [2, 2, 2]

[train]
epochs = {EPOCHS}
"""


@dataclass
class Workload:
    """Beats of `records` half hours of svdb, a Holter recording of `minutes`, and so many `resting` ECGs of Chapman."""

    folder: Path
    records: int
    minutes: int
    resting: int

    def __post_init__(self) -> None:
        self.config, self.holter, self.cohort = (self.folder / name for name in ("beats.toml", "holter", "cohort"))
        self.svdb = self.folder / DATASETS["svdb"].download.folder
        self.svdb.mkdir(parents=True)
        self.config.write_text(_CONFIG)
        for header in sorted((folder_of("ferretti-deep").parent / "svdb").glob("*.hea"))[-self.records :]:
            for ending in (".hea", ".dat", ".atr"):
                shutil.copy(header.with_suffix(ending), self.svdb)
        self.files = sorted(self.svdb.iterdir())
        sums = (f"{hashlib.sha256(file.read_bytes()).hexdigest()} {file.name}\n" for file in self.files)
        (self.svdb / "SHA256SUMS.txt").write_text("".join(sums))
        self.signal = np.concatenate([signal for signal, _ in self.read_svdb()])[: self.minutes * 60 * FS]
        wfdb.wrsamp("holter", FS, ["mV"] * 2, ["I", "II"], self.signal, fmt=["212"] * 2, write_dir=str(self.folder))
        self._copy_cohort()

    def _copy_cohort(self) -> None:
        self.cohort.mkdir()
        source, records = chapman()
        if len(records) < self.resting:
            raise ecgjax.EcgjaxError(f"it needs {self.resting} Chapman records. Fetch them: ecgjax download chapman")
        codes = {record.name: record.columns["snomed"] for record in records[: self.resting]}
        for file in source.rglob("JS*"):
            if file.stem in codes:
                shutil.copy(file, self.cohort)
        columns = {name: [int(code in own) for own in codes.values()] for name, code in _SNOMED.items()}
        self.labels = pd.DataFrame({"file": list(codes), **columns})
        self.labels.to_csv(self.cohort / "labels.csv", index=False)

    def out(self, name: str = "out") -> Path:
        """Name a new place for results, so that no job finds those of another."""
        return Path(tempfile.mkdtemp(dir=self.folder), name)

    def copy(self) -> Path:
        """Copy the first run, for a job that writes into it."""
        return shutil.copytree(self.runs[0], self.out())

    @cached_property
    def runs(self) -> list[Path]:
        return [ecgjax.train(self.config, out=self.out(), overrides={"seed": seed}).path for seed in range(2)]

    @cached_property
    def run(self) -> ecgjax.Run:
        return ecgjax.load_run(self.runs[0])

    @cached_property
    def data(self) -> Any:
        return ecgjax.load_data(self.config)

    @cached_property
    def test(self) -> list[np.ndarray]:
        """The test split's beats, labels and patients."""
        return [np.concatenate(part) for part in zip(*self.data.batches("test", patients=True), strict=True)]

    @cached_property
    def pair(self) -> Pair:
        return Pair(load_config(self.config))

    @cached_property
    def steps(self) -> int:
        return EPOCHS * sum(1 for _ in self.data.batches("train"))

    @cached_property
    def prediction(self) -> Any:
        return ecgjax.predict(self.holter)

    def read_svdb(self) -> list[tuple[np.ndarray, Any]]:
        names = [str(file.with_suffix("")) for file in self.files if file.suffix == ".hea"]
        return [(wfdb.rdrecord(name).p_signal, wfdb.rdann(name, "atr")) for name in names]

    def read_cohort(self) -> np.ndarray:
        return np.stack([wfdb.rdrecord(str(self.cohort / name)).p_signal for name in self.labels["file"]])

    def torch_training(self, share: float = 1) -> None:
        """Read the records, take a `share` of one training's steps, and score the test split."""
        self.read_svdb()
        self.pair.peer_steps(False, round(share * self.steps))()
        self.torch_scoring()

    def torch_logits(self) -> np.ndarray:
        with torch.no_grad():
            batches = torch.tensor(self.test[0]).transpose(1, 2).split(256)
            return torch.cat([self.pair.peer.eval()(batch) for batch in batches]).numpy()

    def torch_scoring(self) -> None:
        self.bootstrap(self.torch_logits())

    def bootstrap(self, scores: np.ndarray) -> None:
        """Resample each class's AUC with scikit-learn, as often as `evaluate` does."""
        labels, rng = self.test[1], np.random.default_rng(0)
        for _ in range(RESAMPLES):
            weights = rng.poisson(1, len(labels))
            for label in np.flatnonzero(np.bincount(labels) > 1):
                roc_auc_score(labels == label, scores[:, label], sample_weight=weights)

    def read_predictions(self) -> list[np.ndarray]:
        return [pd.read_csv(run / "predictions.csv").filter(like="p_").to_numpy() for run in self.runs]

    def xqrs(self) -> None:
        for lead in wfdb.rdrecord(str(self.holter)).p_signal.T:
            processing.xqrs_detect(lead, FS, verbose=False)

    def neurokit_waves(self) -> None:
        clean = neurokit2.ecg_clean(wfdb.rdrecord(str(self.holter)).p_signal[:, 1], FS)
        neurokit2.ecg_delineate(clean, neurokit2.ecg_peaks(clean, FS)[1], FS)

    def plain_embeddings(self) -> np.ndarray:
        return ecgjax.load_run("twelve-lead").embeddings(self.read_cohort(), fs=500)

    def plain_probe(self) -> None:
        LogisticRegressionCV().fit(self.plain_embeddings(), self.labels["SBRAD"])

    def plain_export(self) -> None:
        logits = jax.jit(lambda x: self.run.model.apply(self.run.variables, x)[0])
        jax.export.deserialize(jax.export.export(logits)(self.test[0][:8]).serialize()).call(self.test[0][:8])

    def plain_download(self, mirror: str) -> None:
        for file in self.files:
            with urllib.request.urlopen(f"{mirror}/{file.relative_to(self.folder)}") as answer:
                content = answer.read()
            hashlib.sha256(content).hexdigest()
            self.out().write_bytes(content)
