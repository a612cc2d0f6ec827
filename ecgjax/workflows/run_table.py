"""Finished runs side by side: the settings in which they differ, and their scores."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ecgjax.config.reading import stored_config
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.overlap import Overlap
from ecgjax.evaluation.targets import headline_names
from ecgjax.io.files import reading
from ecgjax.io.paths import PathLike, local_path
from ecgjax.runs.folder import CONFIG, METRICS, read_metrics, training_settings
from ecgjax.runs.manifest import read_manifest


def run_table(runs: Sequence[PathLike]) -> pd.DataFrame:
    """A row for each run. No model is loaded, so no plugin is needed."""
    folders = [local_path(run) for run in runs]
    scores = [scores_of(folder) for folder in folders]
    settings = [training_settings(stored_config(folder / CONFIG)) for folder in folders]
    keys = dict.fromkeys(key for one in settings for key in one)
    differing = [key for key in keys if any(one.get(key) != settings[0].get(key) for one in settings)]
    rows = [{key: as_text(one.get(key)) for key in differing} for one in settings]
    return pd.DataFrame([{"run": str(run), **row, **more} for run, row, more in zip(runs, rows, scores, strict=True)])


def scores_of(folder: Path) -> dict[str, Any]:
    """The validation scores of the epoch that was kept, and the test scores."""
    read_manifest(folder)  # says why a folder is no run
    if not (metrics := read_metrics(folder)):
        raise EcgjaxError(f"{folder} has no {METRICS}. Name a run that has finished.")
    with reading(folder / METRICS):
        epoch = metrics["best_epoch"]  # 0 in a run that was not trained
        kept = pd.read_csv(folder / "history.csv").set_index("epoch").loc[epoch] if epoch else {}
        names = headline_names(metrics["test"])
        headline, baselines = "mae" if "mae" in names else "macro_auc", metrics.get("baselines", {})
        return {
            "protocol": metrics["protocol"],
            "overlap": str(Overlap.of_result(metrics)),
            "best_epoch": epoch,
            **{f"validation_{name}": kept.get(f"validation_{name}") for name in ("loss", *names)},
            "test_examples": metrics["test"]["examples"],
            **{f"test_{name}": metrics["test"].get(name) for name in names},
            **{f"baseline_{name}_{headline}": scores[headline] for name, scores in baselines.items()},
        }


def as_text(value: Any) -> str:
    """A setting as a config would write it."""
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, default=str)
