"""What each way to start from a model reaches on PTB-XL's fold 10, from 100 to 3,000 labelled ECGs."""

import logging
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ecgjax
from benchmarks.timing import heading, row
from ecgjax.config.reading import load_config
from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset
from ecgjax.data.labels import is_known
from ecgjax.data.loading import load_dataset
from ecgjax.data.splits import draw_split
from ecgjax.evaluation.metrics import auc, indicators

_LABELS, _TRAINING_ECGS = (100, 300, 1000, 3000), 17_418
# Each training learns both, and takes as many steps as two passes over all ECGs, however few it has.
_TASKS = {"data.name": "ptbxl", "data.targets": ["superclasses", "sex"], "data.split": "patient", "train.epochs": 2}
_TASKS |= {"train.batch_size": 32, "train.select": "last"}
_PROBE_DRAWS = 5


def run(options: Namespace) -> None:
    if not options.run:
        raise ecgjax.EcgjaxError("name a run of `ecgjax train pretrain --set data.name=ptbxl` with --run.")
    logging.getLogger("ecgjax").setLevel(logging.ERROR)
    starts = {"pretrained": options.run, "`twelve-lead`": "twelve-lead"}
    heading("AUC of the superclasses; of sex", *(f"{count:,} labels" for count in _LABELS))
    for name, start in starts.items():
        row(f"a probe on the embedding, {name}", *map(_cell, _probes(ecgjax.load_run(start))))
    for name, start in starts.items():
        row(f"fine-tuned, {name}", *(_cell(_trained({"train.start_from": start}, count)) for count in _LABELS))
    row("from scratch", *(_cell(_trained("pretrain", count)) for count in _LABELS))


def _config(source: dict | str, count: int, seed: int = 0) -> Config:
    return load_config(source, _TASKS | {"data.train_fraction": count / _TRAINING_ECGS, "seed": seed})


def _trained(source: dict | str, count: int) -> list[float]:
    """The AUCs after training all layers on so many labelled ECGs."""
    config = _config(source, count) if isinstance(source, str) else _config(source | _TASKS, count)
    with tempfile.TemporaryDirectory() as folder:
        ecgjax.train(config, out=Path(folder, "run"))
        scores = ecgjax.evaluate(Path(folder, "run"))["targets"]
    return [target["test"]["macro_auc"] for target in scores.values()]


def _probes(model: ecgjax.Run) -> list[np.ndarray]:
    """For each number of labels, the mean AUCs of probes on several draws. The trainings get the first."""
    source = {"train.start_from": str(model.path)} | _TASKS
    dataset, means = load_dataset(_config(source, _LABELS[0]).data), []
    features = model.scorer.embeddings(dataset)
    for count in _LABELS:
        splits = [draw_split(dataset, _config(source, count, seed), None) for seed in range(_PROBE_DRAWS)]
        means.append(np.mean([_probed(dataset, features, one.train, one.test) for one in splits], 0))
    return means


def _probed(dataset: Dataset, features: np.ndarray, train: np.ndarray, test: np.ndarray) -> list[float]:
    probe, areas = make_pipeline(StandardScaler(), LogisticRegression(C=0.01, max_iter=1000)), []
    for target in dataset.targets:
        labels = dataset.example_labels[target.name]
        truth = indicators(labels, len(target.classes))
        inside, outside = (rows[is_known(labels[rows])] for rows in (train, test))
        scores = [probe.fit(features[inside], y[inside]).decision_function(features[outside]) for y in truth.T]
        areas.append(auc(truth[outside], np.transpose(scores)).mean())
    return areas


def _cell(areas: Sequence[float] | np.ndarray) -> str:
    return "; ".join(f"{area:.3f}" for area in areas)
