"""`ecgjax sweep`: one run for each combination of some settings and each seed."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ecgjax.config.plugins import require_registered
from ecgjax.config.reading import ConfigSource, Overrides, as_in_toml, load_config
from ecgjax.config.sections import Config
from ecgjax.config.sections.training import LOWER_IS_BETTER
from ecgjax.data.cache import LATER_KEYS
from ecgjax.data.dataset import Dataset
from ecgjax.data.splits import draw_split
from ecgjax.datasets.in_memory import DataSource
from ecgjax.errors import Diverged, EcgjaxError, option
from ecgjax.io.files import write_csv, write_text
from ecgjax.io.paths import PathLike, local_path
from ecgjax.report.sweep import sweep_figure, sweep_page, verdict
from ecgjax.runs.data import training_data
from ecgjax.runs.folder import ANALYSIS, SWEEP_RUN, check_folder, locked
from ecgjax.terminal import log
from ecgjax.training.parallel import check_batch_size
from ecgjax.workflows.run_table import as_text, scores_of
from ecgjax.workflows.train import config_name, metrics_of, require_only

_MOST_RUNS = 10_000


@dataclass(frozen=True)
class Planned:
    folder: Path
    varied: dict[str, str]
    config: Config


@dataclass(frozen=True, eq=False)
class Sweep:
    """`summary` has a row for each combination, the best by the validation score `ranked_by` first.

    Its columns are the varied `keys`, `runs`, and the mean of each score, with its spread under `NAME_sd`.
    """

    folder: Path
    keys: list[str]
    ranked_by: str
    summary: pd.DataFrame
    # Whether the first row's lead is real, in a sentence.
    verdict: str


def sweep(
    config: ConfigSource,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int = 1,
    data: DataSource | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
) -> Sweep:
    """Train a run for each combination of some settings and each seed. Called again, it goes on where it stopped.

    Args:
        config: A TOML file, the name of a shipped config, a dictionary, or a run's `config`.
        vary: The values to try for each key, such as `{"train.learning_rate": [1e-3, 5e-3]}`.
        seeds: How many seeds each combination gets. They share one split.
        data: Where the data set lies, or the data itself, as for `train`.
        out: The folder for the runs, `sweep.csv` and `sweep.html`. The default is `runs/NAME-sweep`.
        overrides: Changes to the config that hold for all runs.

    Returns:
        An object with the `folder`, a `summary` with a row for each combination, the best on validation data first,
        the score that it is `ranked_by`, and a `verdict` on whether the first row's lead is real.

    Example:
        >>> ecgjax.sweep("demo", {"train.weight_decay": [0, 0.1]}, overrides=small).summary["runs"].tolist()
        [1, 1]
    """
    vary = {key: as_in_toml(values) for key, values in (vary or {}).items()}
    for key in (key for key, values in vary.items() if not isinstance(values, list)):
        raise EcgjaxError(f"vary needs a list of values for {key}.")
    folder = local_path(out) if out is not None else Path("runs", f"{config_name(config)}-sweep")
    plan = _plan(config, vary, int(seeds), data, overrides or {}, folder)
    require_only(folder, SWEEP_RUN, "sweep.", ANALYSIS)
    for run in plan:
        check_batch_size(run.config.train.batch_size)
        check_folder(run.folder, run.config, resume=True)
    datasets, rows = _LatestData(), []
    main = datasets.of(plan[0]).targets[0]  # bad data is refused before the folder is made
    select = plan[0].config.train.selected_by(main.regression)
    ranked_by = f"validation_{'loss' if select == 'last' else select}"
    with locked(folder):
        for number, run in enumerate(plan, 1):
            log.info("Run %d of %d.", number, len(plan))
            rows.append(
                {"run": run.folder.name, **run.varied, "seed": run.config.seed, **_scores(run, datasets.of(run))}
            )
            result = _write(pd.DataFrame(rows), list(vary), ranked_by, len(plan), folder)
    return result


def _plan(
    config: ConfigSource,
    vary: Mapping[str, Any],
    seeds: int,
    data: DataSource | None,
    overrides: Overrides,
    folder: Path,
) -> list[Planned]:
    """Check every config before any run starts. The seeds share a split, so no run trains on another's test split."""
    if "seed" in vary:
        raise EcgjaxError(
            f"the seed is not varied so. Use {option('seeds', 'N')}, which takes N seeds from the config's own on."
        )
    for key in vary.keys() & overrides.keys():
        raise EcgjaxError(f"{key} is both set and varied. Choose one.")
    if not 1 <= seeds * math.prod(map(len, vary.values())) <= _MOST_RUNS:
        raise EcgjaxError(f"a sweep needs 1 to {_MOST_RUNS:,} runs: at least one seed, and one value for each key.")
    plan = {}
    for offset, values in itertools.product(range(seeds), itertools.product(*vary.values())):
        varied = dict(zip(vary, values, strict=True))
        base = load_config(config, {**overrides, **varied}, data)
        require_registered(base)
        split_seed = base.seed if base.data.split_seed is None else base.data.split_seed
        settings = load_config(base, {"seed": base.seed + offset, "data.split_seed": split_seed})
        name = f"{SWEEP_RUN}{_name_of(varied)}-seed-{settings.seed}"
        plan[name] = Planned(folder / name, {key: as_text(value) for key, value in varied.items()}, settings)
    return list(plan.values())


def _name_of(varied: dict[str, Any]) -> str:
    """The values, as far as a folder's name can show them, and a digest that tells any two apart."""
    text = json.dumps(varied, sort_keys=True, default=str)
    shown = re.sub(r"[^A-Za-z0-9.]+", "-", " ".join(as_text(varied[key]) for key in sorted(varied)))[:40]
    return f"{shown}-{hashlib.sha256(text.encode()).hexdigest()[:6]}".strip("-")


class _LatestData:
    """Runs that follow each other mostly share their data, which is then read once."""

    def __init__(self) -> None:
        self.key = ""
        self.dataset: Dataset | None = None

    def of(self, run: Planned) -> Dataset:
        key = run.config.data.model_dump_json(exclude=LATER_KEYS - {"test_records"})
        if self.dataset is None or key != self.key:
            self.key, self.dataset = key, training_data(run.config, run.folder)
        if not len(draw_split(self.dataset, run.config, None).validation):
            raise EcgjaxError("a sweep ranks by validation scores, so data.validation_fraction must be above 0.")
        return self.dataset


def _scores(run: Planned, dataset: Dataset) -> dict[str, Any]:
    """A learning rate that is too high is a result of the sweep, and no reason to end it."""
    try:
        metrics_of(run.config, dataset, run.folder, None)
    except Diverged as error:
        log.warning("%s: %s", run.folder, error)
        return {"error": "the loss is not finite"}
    return scores_of(run.folder) | {"error": ""}


def _write(runs: pd.DataFrame, keys: list[str], ranked_by: str, planned: int, folder: Path) -> Sweep:
    if ranked_by not in runs:  # every run so far has diverged
        runs = runs.assign(**{ranked_by: math.nan})
    scores = [name for name in runs if name.startswith(("validation_", "test_")) and name != "test_examples"]
    runs = runs.astype(dict.fromkeys(scores, float))
    combination = runs.groupby(keys, sort=False).ngroup() if keys else pd.Series(0, runs.index)
    summary = _summary(runs, combination, keys, scores, ranked_by)
    ranks = combination.map({number: rank for rank, number in enumerate(summary.index, 1)})
    table = runs.drop(columns="error").assign(rank=ranks, error=runs["error"])
    write_csv(folder / "sweep.csv", table.sort_values(["rank", "seed"]))
    write_csv(folder / "sweep.summary.csv", summary)
    if figure := sweep_figure(summary, keys, ranked_by):
        write_text(folder / "sweep.svg", figure)
    write_text(
        folder / "sweep.html", sweep_page(folder.absolute().name, summary, runs, keys, ranked_by, planned, figure)
    )
    return Sweep(folder, keys, ranked_by, summary, verdict(summary, keys, ranked_by))


def _summary(
    runs: pd.DataFrame, combination: pd.Series, keys: list[str], scores: list[str], ranked_by: str
) -> pd.DataFrame:
    groups = runs.groupby(combination)
    counts = groups[ranked_by].count().rename("runs")
    means, spreads = groups[scores].mean(), groups[scores].std().add_suffix("_sd")
    summary = pd.concat([*(groups[key].first() for key in keys), counts, means, spreads], axis=1)
    return summary.sort_values(
        ranked_by, ascending=ranked_by.removeprefix("validation_") in LOWER_IS_BETTER, kind="stable"
    )
