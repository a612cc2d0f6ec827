"""`ecgjax compare`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.config.reading import ConfigSource, Overrides, load_config, stored_config
from ecgjax.config.sections import Config
from ecgjax.data.dataset import Dataset
from ecgjax.data.splits import draw_split, example_places, protocol_of
from ecgjax.datasets import dataset_info
from ecgjax.datasets.in_memory import DataSource
from ecgjax.errors import EcgjaxError, option
from ecgjax.evaluation.outcomes import Outcomes
from ecgjax.evaluation.significance import five_by_two, mcnemar, paired_scores
from ecgjax.io.files import plain, read_csv, reading, write_json
from ecgjax.io.paths import PathLike, local_path
from ecgjax.run import Run
from ecgjax.runs.data import training_data
from ecgjax.runs.folder import CONFIG, METRICS, PREDICTIONS, locked
from ecgjax.runs.manifest import read_manifest
from ecgjax.workflows.results import overlap_of_runs
from ecgjax.workflows.train import config_name, metrics_of, require_only

SUMMARY = "comparison.json"


def compare(
    a: Run | ConfigSource,
    b: Run | ConfigSource,
    *,
    data: DataSource | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
) -> dict[str, Any]:
    """Test whether two runs, or two configs, differ.

    Args:
        a: A `Run` or its folder, or a config.
        b: Another of the same kind. Two runs need the same test split, and get McNemar's exact test and the
            paired difference of their AUCs. Two configs get the 5x2cv t test, which trains twenty runs.
        data: For configs, where the data set lies.
        out: For configs, the folder for their runs.
        overrides: For configs, changes to both.

    Returns:
        A dictionary of `test`, `p`, `accuracy_a` and `accuracy_b`, with `only_a` and `only_b` for runs, or else `t`.
        Runs also have `auc`: the macro AUCs `a` and `b`, their `difference` with its `interval` and `p`, and the same
        `per_class`. In regression, `mae_a` and `mae_b` take the place of the accuracies, and `mae` that of `auc`.

    Example:
        >>> ecgjax.compare(run.path, run.path)["p"]
        1.0
    """
    a, b = (one.path if isinstance(one, Run) else one for one in (a, b))
    folders = [path for one in (a, b) if isinstance(one, str | os.PathLike) and (path := local_path(one)).is_dir()]
    if len(folders) == 1:
        raise EcgjaxError(f"{folders[0]} is a folder, but the other is not. Give two runs or two configs.")
    if not folders:
        return _two_configs(a, b, data, out, overrides)
    first, second = folders
    if data is not None or out or overrides:
        raise EcgjaxError(
            f"{option('data')}, {option('out')} and changed settings are for comparing configs; two runs need none."
        )
    return _two_runs(first, second)


def _two_runs(a: Path, b: Path) -> dict[str, Any]:
    first, second = _predictions(a), _predictions(b)
    keys = ["place", "true"]
    if not first[keys].equals(second[keys]):
        shared = len(first[keys].merge(second[keys]))
        raise EcgjaxError(
            f"{a} and {b} have different test examples ({len(first):,} and {len(second):,}, of which "
            f"{shared:,} are the same). A paired test needs the same seed and [data] section."
        )
    # Rows of a table are known only by their numbers, which say nothing about what they hold.
    tables = dataset_info(stored_config(a / CONFIG).data).is_table
    if tables and read_manifest(a).data_fingerprint != read_manifest(b).data_fingerprint:
        raise EcgjaxError(f"{a} and {b} have different test examples: their tables differ.")
    overlap = overlap_of_runs(run for run in (a, b) if (run / METRICS).is_file()).stored
    ours, theirs = _outcomes(a, first), _outcomes(b, second)
    if ours.target.regression != theirs.target.regression or (
        ours.target.regression and ours.target.classes != theirs.target.classes
    ):
        raise EcgjaxError(f"{a} and {b} do not predict the same quantities.")
    paired = {}
    if ours.target.classes == theirs.target.classes:
        paired = {(scores := paired_scores(ours, theirs.outputs)).pop("score"): scores}
    if mae := paired.get("mae"):
        errors = {"mae_a": mae["a"], "mae_b": mae["b"], "p": mae["p"]}
        return plain({"test": "paired t", "examples": len(first), **errors, **paired, **overlap})
    right_a, right_b = ((table["true"] == table["predicted"]).to_numpy() for table in (first, second))
    accuracies = {"accuracy_a": right_a.mean(), "accuracy_b": right_b.mean()}
    return plain(
        {"test": "mcnemar", "examples": len(first), **accuracies, **mcnemar(right_a, right_b), **paired, **overlap}
    )


def _outcomes(run: Path, table: pd.DataFrame) -> Outcomes:
    target = read_manifest(run).targets[0]
    with reading(run / PREDICTIONS):
        return Outcomes.of_table(target, table)


def _predictions(run: Path) -> pd.DataFrame:
    if not (run / PREDICTIONS).is_file():
        raise EcgjaxError(f"{run} has no {PREDICTIONS}. Name a run that has finished.")
    if read_manifest(run).targets[0].dense:
        raise EcgjaxError(f"{run} labels positions, which are not the independent examples that McNemar's test needs.")
    table = read_csv(run / PREDICTIONS)
    with reading(run / PREDICTIONS):
        table["place"] = example_places(table["record"], table["sample"], stored_config(run / CONFIG).data)
        return table.sort_values(["place", "true"], ignore_index=True)


def _two_configs(
    a: ConfigSource, b: ConfigSource, data: DataSource | None, out: PathLike | None, overrides: Overrides | None
) -> dict[str, Any]:
    configs = [load_config(source, overrides, data) for source in (a, b)]
    configs[1] = configs[1].model_copy(update={"seed": configs[0].seed})  # the seed also draws the folds
    folder = local_path(out) if out is not None else Path("runs", f"{config_name(a)}-vs-{config_name(b)}")
    require_only(folder, "a-", "b-", SUMMARY)
    datasets = [training_data(config, folder / f"{side}-1-1") for side, config in zip("ab", configs, strict=True)]
    if not all(map(np.array_equal, *map(_first_half, datasets, configs))):
        raise EcgjaxError(f"{a} and {b} have different examples or splits. 5x2cv needs the same [data] section.")

    name, values = "mae" if datasets[0].targets[0].regression else "accuracy", np.empty((2, 5, 2))
    with locked(folder):
        for repetition, half, side in np.ndindex(5, 2, 2):
            run = folder / f"{'ab'[side]}-{repetition + 1}-{half + 1}"
            scores = metrics_of(configs[side], datasets[side], run, (repetition, half, 2))["test"]
            values[side, repetition, half] = scores[name]
        result: dict[str, Any] = {
            "test": "5x2cv",
            "protocol": protocol_of(datasets[0], configs[0].data),
            **five_by_two(*values),
        }
        result |= {f"{name}_a": values[0].mean(), f"{name}_b": values[1].mean(), "folds": values}
        result |= overlap_of_runs(folder.glob("[ab]-[1-5]-[12]")).stored
        write_json(folder / SUMMARY, result)
    return plain(result)


def _first_half(dataset: Dataset, config: Config) -> tuple[np.ndarray, np.ndarray]:
    """The places and labels of the first test split."""
    half = dataset.select(draw_split(dataset, config, (0, 0, 2)).test)
    labels = half.labels_of(half.targets[0], np.arange(len(half)), np.array([half.spec.window // 2]))
    return example_places(half.example_records, half.index["sample"], config.data), np.nan_to_num(labels, nan=np.inf)
