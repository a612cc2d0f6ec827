"""Score a run on examples, and write `predictions.csv`, `metrics.json` and `report.html`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.datasets.dataset import Dataset
from ecgjax.datasets.labels import label_names
from ecgjax.evaluation.metrics import decide, score
from ecgjax.files import plain, write_csv, write_json, write_text
from ecgjax.inference.scoring import Scorer
from ecgjax.report.training import training_page
from ecgjax.runs.run import Run

METRICS, PREDICTIONS, REPORT = "metrics.json", "predictions.csv", "report.html"


def write_results(run: Run, test: Dataset, folder: Path, protocol: str | None = None) -> dict[str, Any]:
    protocol = protocol or run.config.data.split
    p = Scorer(run)(test)
    patients = None if protocol == "beat" else test.example_patients
    metrics = plain(
        {
            "protocol": protocol,
            "data": run.config.data.name,
            "classes": run.classes,
            "best_epoch": run.best_epoch,
            "test": score(test.labels, p, run.classes, patients),
        }
    )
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
