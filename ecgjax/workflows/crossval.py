"""`ecgjax crossval`."""

from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config.reading import ConfigSource, Overrides, load_config
from ecgjax.data.splits import draw_split, protocol_of
from ecgjax.io.files import plain, write_json
from ecgjax.io.paths import PathLike, local_path
from ecgjax.runs.data import training_data
from ecgjax.runs.folder import locked
from ecgjax.workflows.results import overlap_of_runs, place_names
from ecgjax.workflows.train import config_name, metrics_of, require_only

SUMMARY = "crossval.json"
SCORES = ("accuracy", "macro_f1", "mean_sensitivity", "macro_auc")


def crossval(
    config: ConfigSource,
    *,
    folds: int = 5,
    data: PathLike | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
) -> dict[str, Any]:
    """Cross-validate a config: train one run for each fold. Called again, it goes on where it stopped.

    Args:
        config: A TOML file, the name of a shipped config, or a run's `config`.
        folds: How many folds. They hold out beats or patients, as `data.split` says.
        data: Where the data set lies.
        out: The folder for the runs. The default is `runs/NAME-crossval`.
        overrides: Changes to the config, such as `{"train.epochs": 3}`.

    Returns:
        What `crossval.json` holds: each score's `mean`, `std` and `folds`, and the summed `confusion`.

    Example:
        >>> result = ecgjax.crossval("demo", folds=2, overrides=small)
        >>> len(result["macro_f1"]["folds"])
        2
    """
    settings = load_config(config, overrides, data)
    folder = local_path(out) if out is not None else Path("runs", f"{config_name(config)}-crossval")
    require_only(folder, "fold-", SUMMARY)
    dataset = training_data(settings, folder / "fold-1")
    draw_split(dataset, settings, (0, 0, folds))  # refuses a number of folds that the data cannot give
    with locked(folder):
        runs = [folder / f"fold-{i + 1}" for i in range(folds)]
        tests = [metrics_of(settings, dataset, run, (0, i, folds))["test"] for i, run in enumerate(runs)]
        scores = {name: np.array([test[name] for test in tests], float) for name in SCORES}
        summary = {
            "path": str(folder),
            "protocol": protocol_of(dataset, settings.data),
            "data": settings.data.name,
            "source": place_names(settings.data),
            **overlap_of_runs(runs).stored,
            "classes": dataset.classes,
            "folds": folds,
            **{name: {"mean": v.mean(), "std": v.std(ddof=1), "folds": v} for name, v in scores.items()},
            "confusion": np.sum([test["confusion"] for test in tests], 0),
        }
        write_json(folder / SUMMARY, {key: value for key, value in summary.items() if key != "path"})
    return plain(summary)
