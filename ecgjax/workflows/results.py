"""Score a run on examples, and write `predictions.csv`, `metrics.json` and `report.html`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.config import DataSettings
from ecgjax.datasets.dataset import Dataset
from ecgjax.datasets.labels import label_names
from ecgjax.datasets.location import source_name
from ecgjax.evaluation.metrics import decide, score
from ecgjax.evaluation.overlap import Overlap, overlap_of, overlap_warnings
from ecgjax.files import plain, write_csv, write_json, write_text
from ecgjax.inference.scoring import Scorer
from ecgjax.report.training import training_page
from ecgjax.runs.data import OwnData
from ecgjax.runs.run import Run
from ecgjax.runs.split import PREDICTIONS, seen_in
from ecgjax.terminal import log
from ecgjax.workflows.earlier import origin

METRICS, REPORT = "metrics.json", "report.html"


@dataclass(frozen=True, eq=False)
class Scored:
    """Examples to score, the settings that they were read with, and how they stand to the run's training."""

    examples: Dataset
    data: DataSettings
    protocol: str
    overlap: Overlap

    def origin(self, run: Run) -> dict[str, str]:
        examples = self.examples.fingerprint, self.examples.layout.leads, len(self.examples)
        return origin(source_name(self.data), *examples, run.weights_digest)


def own_test_part(own: OwnData, data: DataSettings) -> Scored:
    test, records = own.test, own.dataset.index["record"]
    # A split by beat shares records and patients by design. There, only a record's twin is news.
    whole = ~np.isin(test.index["record"], records[np.concatenate([own.split.train, own.split.validation])])
    overlap = overlap_of(test.select(whole), seen_in(own.dataset, own.split))
    return Scored(test, data, data.split, overlap if data.split == "patient" else overlap | {"patients": []})


def write_results(run: Run, scored: Scored, folder: Path) -> dict[str, Any]:
    test = scored.examples
    p = Scorer(run)(test)
    patients = None if scored.protocol == "beat" else test.example_patients
    metrics = plain(
        {
            "protocol": scored.protocol,
            "data": scored.data.name,
            **scored.origin(run),
            "lead": ", ".join(test.layout.leads),
            "overlap": scored.overlap,
            "classes": run.classes,
            "best_epoch": run.best_epoch,
            "test": score(test.labels, p, run.classes, patients),
        }
    )
    for warning in overlap_warnings(scored.overlap):
        log.warning("%s", warning)
    table = {
        "record": test.example_records,
        "sample": test.index["sample"],
        "true": label_names(test.labels, run.classes),
        "predicted": label_names(decide(p, test.multilabel), run.classes),
    }
    write_csv(folder / PREDICTIONS, pd.DataFrame(table | probability_columns(p, run.classes)))
    write_text(folder / REPORT, training_page(run.name, metrics, run.history))
    write_json(folder / METRICS, metrics)  # last, so that it marks a finished run
    return metrics


def probability_columns(p: np.ndarray, classes: tuple[str, ...]) -> dict[str, np.ndarray]:
    return {f"p_{name}": column for name, column in zip(classes, p.T, strict=True)}
