"""Score a run on examples, and write `predictions.csv`, `metrics.json` and `report.html`."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.config.sections import DataSettings
from ecgjax.data.dataset import Dataset, position_centres
from ecgjax.data.splits import protocol_of
from ecgjax.datasets import dataset_info, each_dataset
from ecgjax.evaluation.metrics import decide
from ecgjax.evaluation.overlap import Overlap, overlap_of
from ecgjax.evaluation.targets import known_labels, score_target
from ecgjax.inference.run import Run
from ecgjax.io.files import plain, reading, write_csv, write_json, write_text
from ecgjax.report.training import training_figures, training_page
from ecgjax.runs.data import OwnData
from ecgjax.runs.folder import PREDICTIONS
from ecgjax.runs.split import read_inherited, seen_in
from ecgjax.targets import Target, label_names, probability_columns
from ecgjax.terminal import log
from ecgjax.workflows.earlier import origin

METRICS, REPORT, PER_CLASS, FIGURES = "metrics.json", "report.html", "per-class.csv", "figures"


@dataclass(frozen=True, eq=False)
class Scored:
    """Examples to score, the settings that they were read with, and how they stand to the run's training."""

    examples: Dataset
    data: DataSettings
    protocol: str
    overlap: Overlap

    def origin(self, run: Run) -> dict[str, str]:
        examples = self.examples.fingerprint, self.examples.spec.leads, len(self.examples)
        return origin(place_names(self.data), *examples, run.weights_digest)


def place_names(data: DataSettings) -> str:
    """Where each data set lies."""
    return ", ".join(dataset_info(settings).place_name(settings) for settings in each_dataset(data).values())


def own_test_split(run: Run, own: OwnData, data: DataSettings) -> Scored:
    test, records = own.test, own.dataset.index["record"]
    # A split by beat shares records and patients by design. There, only a record's twin is news.
    whole = ~np.isin(test.index["record"], records[np.concatenate([own.split.train, own.split.validation])])
    overlap = overlap_of(test.select(whole), seen_in(own.dataset, own.split))
    overlap = overlap if data.split == "patient" else replace(overlap, patients=[])
    # A fine-tuned run has also seen what the run before it saw.
    overlap |= overlap_of(test, read_inherited(run.path))
    return Scored(test, data, protocol_of(own.dataset, data), overlap)


def overlap_of_runs(folders: Iterable[Path]) -> Overlap:
    """All that any of these finished runs had seen of its own test examples."""

    def of(folder: Path) -> Overlap:
        with reading(folder / METRICS):
            return Overlap.of_result(json.loads((folder / METRICS).read_text("utf-8")))

    return reduce(or_, map(of, folders), Overlap([], [], []))


def prediction_files(run: Run) -> dict[Target, str]:
    return {target: PREDICTIONS if not i else f"predictions-{i + 1}.csv" for i, target in enumerate(run.targets)}


def write_results(run: Run, scored: Scored, folder: Path) -> dict[str, Any]:
    test = scored.examples
    logits, rows = run.scorer.logits(test), np.arange(len(test))
    centres = position_centres(test.spec.window, logits.shape[1] if logits.ndim == 3 else 0)
    targets = {}
    for target, file in prediction_files(run).items():
        labels, p = test.labels_of(target, rows, centres), run.scorer.probabilities(logits, target)
        targets[target.name] = _scores(target, labels, p, scored)
        write_csv(folder / file, _predictions(target, labels, p, test))
    main = targets[run.targets[0].name]
    metrics = plain(
        {
            "protocol": scored.protocol,
            "data": " and ".join(each_dataset(scored.data)),
            **scored.origin(run),
            "lead": ", ".join(test.spec.leads),
            **scored.overlap.stored,
            "classes": run.classes,
            "best_epoch": run.best_epoch,
            "test": main["test"],
            **({"targets": targets} if len(targets) > 1 or "sources" in main or main["kind"] == "positions" else {}),
        }
    )
    for warning in scored.overlap.warnings:
        log.warning("%s", warning)
    figures = training_figures(metrics, run.history)
    for name, figure in figures.items():
        write_text(folder / FIGURES / f"{name}.svg", figure)
    write_csv(folder / PER_CLASS, _per_class(targets, metrics["data"]))
    write_text(folder / REPORT, training_page(run.name, metrics, figures))
    write_json(folder / METRICS, metrics)  # last, so that it marks a finished run
    return metrics


def _scores(target: Target, labels: np.ndarray, p: np.ndarray, scored: Scored) -> dict[str, Any]:
    """Over all test examples, and in a run of several data sets for each that knows anything of the target."""

    def of(rows: np.ndarray | slice) -> dict[str, Any]:
        by_patient = scored.protocol != "beat"
        scores = score_target(target, labels[rows], p[rows], scored.examples.example_patients[rows], by_patient)
        if "intervals" in scores and not (by_patient and scored.examples.names_patients):
            scores["intervals"]["resampled"] = "recordings" if by_patient else "examples"
        if not scored.examples.names_patients:
            for row in scores.get("per_class", {}).values():
                row["recordings"], row["patients"] = row["patients"], None
        return scores

    result = {"kind": target.kind, "classes": target.classes, "test": of(slice(None))}
    if not scored.data.sources:
        return result
    by_dataset = {name: of(rows) for name, rows in scored.examples.rows_by_dataset().items()}
    return result | {"sources": {name: s for name, s in by_dataset.items() if s["examples"] or "constrained" in s}}


def _per_class(targets: dict[str, Any], only_dataset: str) -> pd.DataFrame:
    """The report's tables as one. Where a target has several data sets, `all` stands for them together."""
    rows = []
    for target, scored in targets.items():
        by_dataset = {"all" if "sources" in scored else only_dataset: scored["test"], **scored.get("sources", {})}
        for source, scores in by_dataset.items():
            for name, row in scores.get("per_class", {}).items():
                bounds = {
                    f"{score}_{end}": None if interval is None else interval[i]
                    for score, interval in scores["intervals"]["per_class"][name].items()
                    for i, end in enumerate(("low", "high"))
                }
                rows.append({"target": target, "source": source, "class": name, **row, **bounds})
    return pd.DataFrame(rows)


def _predictions(target: Target, labels: np.ndarray, p: np.ndarray, test: Dataset) -> pd.DataFrame:
    """A row for each example with a label. For positions, how many of a window's are known, and how many right."""
    known = known_labels(target, labels, p)
    called = decide(known.probabilities, target.multilabel)
    places = pd.DataFrame({"record": test.example_records, "sample": test.index["sample"]})
    if target.dense:
        right = known.examples[called == known.labels]
        return places.assign(
            known=np.bincount(known.examples, minlength=len(test)), right=np.bincount(right, minlength=len(test))
        )
    names = {"true": label_names(known.labels, target.classes), "predicted": label_names(called, target.classes)}
    return places.iloc[known.examples].assign(**names, **probability_columns(known.probabilities, target.classes))
