"""`ecgjax crossval`."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config import Config, ConfigSource, Overrides, load_config
from ecgjax.datasets.dataset import Dataset
from ecgjax.datasets.location import source_name
from ecgjax.errors import EcgjaxError
from ecgjax.files import plain, write_json
from ecgjax.paths import PathLike, local_path
from ecgjax.runs.data import training_data
from ecgjax.runs.folder import check_folder, locked
from ecgjax.runs.manifest import read_manifest
from ecgjax.runs.split import draw_split, read_split
from ecgjax.terminal import log
from ecgjax.training.trained import trained
from ecgjax.workflows.results import METRICS, own_test_part, write_results
from ecgjax.workflows.train import config_name

SUMMARY = "crossval.json"
_SCORES = ("accuracy", "macro_f1", "mean_sensitivity", "macro_auc")


def crossval(
    config: ConfigSource,
    *,
    folds: int = 5,
    data: PathLike | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
) -> dict[str, Any]:
    """Train one run for each fold, and return what `crossval.json` holds. Called again, it goes on."""
    settings = load_config(config, overrides, data)
    folder = local_path(out) if out is not None else Path("runs", f"{config_name(config)}-crossval")
    require_only(folder, "fold-", SUMMARY)
    dataset = training_data(settings, folder / "fold-1")
    draw_split(dataset, settings, (0, 0, folds))  # refuses a number of folds that the data cannot give
    with locked(folder):
        tests = [fold_scores(settings, dataset, folder / f"fold-{i + 1}", (0, i, folds)) for i in range(folds)]
        scores = {name: np.array([test[name] for test in tests], float) for name in _SCORES}
        summary = {
            "path": str(folder),
            "protocol": settings.data.split,
            "data": settings.data.name,
            "source": source_name(settings.data),
            "classes": dataset.classes,
            "folds": folds,
            **{name: {"mean": v.mean(), "std": v.std(ddof=1), "folds": v} for name, v in scores.items()},
            "confusion": np.sum([test["confusion"] for test in tests], 0),
        }
        write_json(folder / SUMMARY, {key: value for key, value in summary.items() if key != "path"})
    return plain(summary)


def fold_scores(config: Config, dataset: Dataset, folder: Path, fold: tuple[int, int, int]) -> dict[str, Any]:
    """The test scores of one fold, which is trained, resumed or only read, as far as it had come."""
    check_folder(folder, config, resume=True)
    if (folder / METRICS).is_file():
        manifest = read_manifest(folder)
        same_data = manifest.fold == fold and not manifest.data_difference(dataset)
        if same_data and read_split(folder, manifest, config, dataset) == draw_split(dataset, config, fold):
            return json.loads((folder / METRICS).read_text("utf-8"))["test"]
    log.info("Training %s.", folder)
    with trained(config, dataset, folder, True, fold) as result:
        if result is None:
            raise EcgjaxError("cross-validation runs on one host.")
        run, own = result
        return write_results(run, own_test_part(own, config.data), folder)["test"]


def require_only(folder: Path, *prefixes: str) -> None:
    """Refuse a folder with anything in it but what this command writes."""
    if folder.is_file() or any(not path.name.startswith((".", *prefixes)) for path in folder.glob("*")):
        raise EcgjaxError(f"{folder} holds something else. Choose another --out.")
