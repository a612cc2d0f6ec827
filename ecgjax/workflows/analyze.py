"""`ecgjax analyze`, and the same analysis of a user's own model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecgjax.analysis.feature_bank import Feature
from ecgjax.analysis.network import Network
from ecgjax.analysis.study import Study, study
from ecgjax.config import Overrides, load_config
from ecgjax.errors import EcgjaxError
from ecgjax.examples.dataset import Dataset
from ecgjax.examples.from_tables import dataset_of_arrays
from ecgjax.examples.splits import protocol_of
from ecgjax.examples.targets import in_targets
from ecgjax.files import write_csv, write_json, write_text
from ecgjax.paths import PathLike, local_path
from ecgjax.report.analysis import analysis_page
from ecgjax.report.analysis_figures import figures
from ecgjax.report.findings import findings
from ecgjax.runs.data import own_data
from ecgjax.runs.folder import locked
from ecgjax.runs.run import Run, load_run
from ecgjax.settings import AnalysisSettings
from ecgjax.sources.label_sets import UNKNOWN

_CORRELATION = [
    "layer",
    "filter",
    "feature",
    "rho",
    "examples",
    "rho_low",
    "rho_high",
    "untrained",
    "silent",
    "name",
    "lead",
]


@dataclass(frozen=True, eq=False)
class Analysis:
    """A sentence or two on each question, each table under the name of its CSV file, and the page."""

    findings: list[str]
    tables: dict[str, pd.DataFrame]
    report: Path


def analyze(
    run: Run | PathLike,
    *,
    data: PathLike | None = None,
    out: PathLike | None = None,
    overrides: Overrides | None = None,
    features: Mapping[str, Feature] | None = None,
) -> Analysis:
    """Analyse a run on its test examples, into `RUN/analysis`.

    Each of `features` takes a window and returns a number, or takes a series and returns one as long.
    """
    run = run if isinstance(run, Run) else load_run(run)
    settings = load_config(run.config, _only_analysis(overrides)).analysis
    folder = run.results_folder("analysis", out)
    examples = _with_example_labels(own_data(run, data).test, run)
    with locked(folder):
        result = study(Network.of_run(run, examples.targets[0]), examples, settings, run.config.seed, features)
        about = f"The run's {len(examples):,} test examples of {run.config.data.name} data, "
        about += f"protocol: {protocol_of(examples, run.config.data)}."
        return _write(result, run.name, about, folder)


def analyze_model(
    apply: Callable[..., Any],
    params: Any,
    init: Callable[[jax.Array], Any],
    x: ArrayLike,
    labels: ArrayLike,
    *,
    out: PathLike,
    patients: ArrayLike | None = None,
    classes: Sequence[str] | None = None,
    fs: float | None = None,
    centres: Mapping[str, ArrayLike] | None = None,
    overrides: Overrides | None = None,
    features: Mapping[str, Feature] | None = None,
) -> Analysis:
    """Analyse any model on held-out examples `x` of `[examples, time, leads]`, whose `labels` number its logits.

    `apply(params, x)` returns logits and a dictionary of maps, each `[batch, positions, filters]`, and `init(key)`
    untrained params. Filters are ablated if `apply` also takes `edit`, and passes each map through
    `edit(name, map)`. `centres` gives the input sample of each position, where they are not evenly spread.
    """
    folder = local_path(out)
    settings: AnalysisSettings = load_config("demo", {"analysis": {}} | _only_analysis(overrides)).analysis
    x = np.atleast_3d(np.asarray(x, np.float32))
    network = Network(apply, params, init, x.shape[1:], centres)
    names = classes if classes is not None or not network.classes else range(network.classes)
    if network.classes and len(names or ()) != network.classes:
        raise EcgjaxError(f"classes has {len(names or ())} names, but the model gives {network.classes} logits.")
    arrays = {"x": x, "labels": labels, "patients": patients, "classes": names, "fs": fs}
    examples = dataset_of_arrays({name: np.asarray(array) for name, array in arrays.items() if array is not None})
    with locked(folder):
        result = study(network, examples, settings, 0, features)
        return _write(result, folder.absolute().name, f"The {len(examples):,} examples given.", folder)


def _with_example_labels(test: Dataset, run: Run) -> Dataset:
    """The test windows that are fully labelled in the first target that has a label for each example."""
    targets = [target for target in run.targets if target.kind != "positions"][:1]
    if not targets:
        raise EcgjaxError(f"the analysis needs a label for each example, but {run.name} labels only positions.")
    windows, _ = in_targets(test, targets).windows()
    known = (windows.labels != UNKNOWN).reshape(len(windows), -1).all(1)
    if not known.any():
        raise EcgjaxError(
            f"the analysis needs test examples with every label of {targets[0].name}, and there are none."
        )
    return windows.select(known)


def _only_analysis(overrides: Overrides | None) -> dict[str, Any]:
    for key in overrides or {}:
        if not key.startswith("analysis."):
            raise EcgjaxError(f"{key} cannot change after training. Only analysis settings can, as in analysis.window.")
    return dict(overrides or {})


def _write(result: Study, name: str, about: str, folder: Path) -> Analysis:
    tables, drawn, sentences = _tables(result), figures(result), findings(result)
    for key, table in tables.items():
        write_csv(folder / f"{key}.csv", table)
    for key, figure in drawn.items():
        write_text(folder / "figures" / f"{key}.svg", figure)
    summary: dict[str, Any] = {
        "findings": sentences,
        "examples": len(result.examples),
        "settings": result.settings.model_dump(),
    }
    if found := result.resemblance:
        for key, test in (("learned", found.learned), ("search", found.search)):
            summary[key] = {
                "rows": len(test.table),
                "passed": test.count,
                "by_chance": test.by_chance,
                "p": test.p,
            }
            summary[key]["untrained_passed"] = test.untrained_counts
    write_json(folder / "summary.json", summary)
    write_text(folder / "report.html", analysis_page(name, about, result, drawn))
    return Analysis(sentences, tables, folder / "report.html")


def _tables(result: Study) -> dict[str, pd.DataFrame]:
    tables = {
        "correlation": pd.DataFrame(columns=_CORRELATION),
        "learned": pd.DataFrame(columns=["layer", "feature", "filter", "rho", "untrained", "p", "learned"]),
        "probes": result.probes,
        "cka": result.cka,
    }
    if found := result.resemblance:
        searched = found.filters["searched"]
        tables |= {
            "correlation": found.filters.loc[~searched, _CORRELATION],
            "learned": found.learned.table.drop(columns=["width", "lag"]),
            "extremes": found.extremes,
            "search": found.search.table,
            "search-filters": found.filters.loc[searched, [*_CORRELATION, "width", "lag"]],
        }
    if result.dependence:
        tables |= {"ablation": result.dependence.ablation, "importance": result.dependence.importance}
    if looked := result.attributions:
        layout, classes = result.examples.layout, np.array(result.examples.classes)
        places = {
            "sample": np.repeat(np.arange(layout.window), len(layout.leads)),
            "lead": layout.leads * layout.window,
        }
        means = [
            pd.DataFrame({"class": classes[target], **places}).assign(
                signal=looked.x[looked.targets == target, :, : len(layout.leads)].mean(0).ravel(),
                attribution=looked.values[looked.targets == target, :, : len(layout.leads)].mean(0).ravel(),
            )
            for target in np.unique(looked.targets)
        ]
        tables["attribution"] = pd.concat(means, ignore_index=True)
        tables["completeness"] = pd.DataFrame({"class": classes[looked.targets], "error": looked.errors})
    return tables
