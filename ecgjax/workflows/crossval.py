"""`ecgjax crossval`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.config.reading import ConfigSource, Overrides, load_config
from ecgjax.config.sections import Config, DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.splits import draw_split, protocol_of
from ecgjax.datasets.in_memory import DataSource
from ecgjax.evaluation.outcomes import Outcomes, is_named
from ecgjax.evaluation.subgroups import entries_at_hand, subgroup_table
from ecgjax.evaluation.targets import headline_names
from ecgjax.io.files import plain, read_csv, reading, write_csv, write_json
from ecgjax.io.paths import PathLike, local_path
from ecgjax.run import load_run
from ecgjax.runs.data import training_data
from ecgjax.runs.folder import PREDICTIONS, locked
from ecgjax.runs.manifest import read_manifest
from ecgjax.runs.split import read_split
from ecgjax.workflows.beat_by_beat import score_datasets
from ecgjax.workflows.earlier import EARLIER, keeping_earlier
from ecgjax.workflows.evaluate import records_in
from ecgjax.workflows.predictor import Predictor
from ecgjax.workflows.results import SUBGROUPS, overlap_of_runs, place_names
from ecgjax.workflows.train import config_name, metrics_of, require_only

SUMMARY, SUSPECTS = "crossval.json", "suspect-labels.csv"


def crossval(
    config: ConfigSource,
    *,
    folds: int = 5,
    data: DataSource | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
) -> dict[str, Any]:
    """Cross-validate a config: train one run for each fold. Called again, it goes on where it stopped.

    Args:
        config: A TOML file, the name of a shipped config, a dictionary, or a run's `config`.
        folds: How many folds. They hold out beats or patients, as `data.split` says.
        data: Where the data set lies.
        out: The folder for the runs. The default is `runs/NAME-crossval`.
        overrides: Changes to the config, such as `{"train.epochs": 3}`.

    Returns:
        What `crossval.json` holds: each score's `mean`, `std` and `folds`, the summed `confusion`,
        and the scores of the `baselines`. A detector's `raw` has its scores from raw signal in each data set.

    Example:
        >>> result = ecgjax.crossval("demo", folds=2, overrides=small)
        >>> len(result["macro_f1"]["folds"])
        2
    """
    settings = load_config(config, overrides, data)
    folder = local_path(out) if out is not None else Path("runs", f"{config_name(config)}-crossval")
    require_only(folder, "fold-", SUMMARY, SUSPECTS, SUBGROUPS, EARLIER)
    dataset = training_data(settings, folder / "fold-1")
    draw_split(dataset, settings, (0, 0, folds))  # refuses a number of folds that the data cannot give
    with locked(folder):
        runs = [folder / f"fold-{i + 1}" for i in range(folds)]
        results = [metrics_of(settings, dataset, run, (0, i, folds)) for i, run in enumerate(runs)]
        tests, main = [result["test"] for result in results], dataset.targets[0]
        names = headline_names(tests[0])
        baselines = [result.get("baselines", {}) for result in results]
        summary = {
            "path": str(folder),
            "protocol": protocol_of(dataset, settings.data),
            "data": settings.data.name,
            "source": place_names(settings.data),
            **overlap_of_runs(runs).stored,
            "classes": dataset.classes,
            "folds": folds,
            **_over_folds(tests, names),
            **({} if main.regression else {"confusion": np.sum([test["confusion"] for test in tests], 0)}),
            "baselines": {
                name: _over_folds([one[name] for one in baselines], names) for name in min(baselines, key=len)
            },
        }
        if settings.second_stage:
            summary["raw"] = score_datasets(_test_records(run, dataset, settings) for run in runs)
        with keeping_earlier(folder, SUMMARY, [SUSPECTS, SUBGROUPS], "crossval") as new:
            if not main.dense:
                _write_out_of_fold(runs, settings, summary["protocol"] != "beat", new)
            write_json(new / SUMMARY, {key: value for key, value in summary.items() if key != "path"})
    return plain(summary)


def _over_folds(tests: list[dict[str, Any]], names: Sequence[str]) -> dict[str, Any]:
    scores = {name: np.array([test[name] for test in tests], float) for name in names}
    return {
        name: {"mean": values.mean(), "std": values.std(ddof=1), "folds": values} for name, values in scores.items()
    }


def _test_records(folder: Path, dataset: Dataset, config: Config) -> tuple[Predictor, dict[str, DataSettings]]:
    run = load_run(folder)
    test = dataset.select(read_split(folder, config, dataset).test)
    return Predictor(run), records_in(test, config.data)


def _write_out_of_fold(runs: list[Path], config: Config, by_patient: bool, folder: Path) -> None:
    """Write the suspect labels and the subgroups of all folds together.

    Each example was predicted by the one run that did not train on it, so a wrong label was not learned by heart.
    """
    target = read_manifest(runs[0]).targets[0]
    table = pd.concat([read_csv(run / PREDICTIONS).assign(fold=number) for number, run in enumerate(runs, 1)])
    with reading(runs[0].with_name("fold-*") / PREDICTIONS):
        outcomes = Outcomes.of_table(target, table.reset_index(drop=True).fillna(""))
    omitted = config.evaluation.omit_columns
    write_csv(
        folder / SUSPECTS,
        outcomes.ranked([name for name in outcomes.about if name != "fold" and is_named(name, omitted)]),
    )
    if entries := entries_at_hand(config.evaluation.by, outcomes):
        write_csv(
            folder / SUBGROUPS, subgroup_table(outcomes, entries, by_patient, "evaluation.by", most_groups=len(table))
        )
