"""Score a run on examples, and write its tables, `metrics.json` and `report.html`."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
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
from ecgjax.errors import EcgjaxError, option
from ecgjax.evaluation.baselines import features_of
from ecgjax.evaluation.cohort import CHARACTERISTIC, cohort_table
from ecgjax.evaluation.metrics import decide
from ecgjax.evaluation.outcomes import Outcomes
from ecgjax.evaluation.overlap import Overlap, overlap_of
from ecgjax.evaluation.significance import paired_scores
from ecgjax.evaluation.subgroups import entries_at_hand, subgroup_table, with_bounds
from ecgjax.evaluation.targets import known_labels, score_target, summary_of
from ecgjax.evaluation.thresholds import positive_class
from ecgjax.io.files import plain, read_csv, reading, write_csv, write_json, write_text
from ecgjax.report.error_strips import error_strips
from ecgjax.report.training import training_report
from ecgjax.run import Run
from ecgjax.runs.data import OwnData
from ecgjax.runs.fits import read_baselines
from ecgjax.runs.folder import METRICS, PREDICTIONS, read_metrics
from ecgjax.runs.split import read_inherited, seen_in
from ecgjax.targets import Target
from ecgjax.terminal import log
from ecgjax.workflows.earlier import keeping_earlier, origin

REPORT, FIGURES = "report.html", "figures"
PER_CLASS, COHORT, SUBGROUPS, ERRORS = "per-class.csv", "cohort.csv", "subgroups.csv", "errors.csv"


@dataclass(frozen=True, eq=False)
class Scored:
    """Examples to score, the settings that they were read with, and how they stand to the run's training."""

    examples: Dataset
    data: DataSettings
    protocol: str
    overlap: Overlap
    # For a run's own test split, its training and validation examples.
    other_splits: dict[str, Dataset] = field(default_factory=dict)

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
    # DS2, the usual test split of MIT-BIH, is known to share one man with DS1.
    shares_patients = bool(overlap.patients) and not dataset_info(data).is_public
    # A fine-tuned run has also seen what the run before it saw.
    overlap |= overlap_of(test, read_inherited(run.path))
    others = {name: own.dataset.select(getattr(own.split, name)) for name in ("train", "validation")}
    is_flattered = (overlap.records or shares_patients) and data.split != "beat"
    protocol = "overlapping" if is_flattered else protocol_of(own.dataset, data)
    return Scored(test, data, protocol, overlap, others)


def overlap_of_runs(folders: Iterable[Path]) -> Overlap:
    """Gather all that any of these finished runs had seen of its own test examples."""

    def of(folder: Path) -> Overlap:
        with reading(folder / METRICS):
            return Overlap.of_result(read_metrics(folder))

    return reduce(or_, map(of, folders), Overlap([], [], []))


def prediction_files(run: Run) -> dict[Target, str]:
    return {target: PREDICTIONS if not i else f"predictions-{i + 1}.csv" for i, target in enumerate(run.targets)}


def prediction_tables(run: Run, examples: Dataset, logits: np.ndarray) -> dict[str, pd.DataFrame]:
    """Make each target's table of predictions, by the name of its file."""
    return _tables(run, examples, logits, _outcomes(run, examples, logits))


def write_results(
    run: Run, scored: Scored, folder: Path, by: Sequence[str] = (), more: dict[str, Any] | None = None
) -> dict[str, Any]:
    """Score a test split, and write its tables and page.

    `by` names subgroups in place of the config's, and `more` has further entries for the metrics.
    """
    test, main, settings = scored.examples, run.targets[0], run.config.evaluation
    if by and main.dense:
        raise EcgjaxError(f"{option('by')} needs a first target with a label for each example.")
    logits = run.scorer.logits(test)
    targets = {target.name: _scores(run, target, logits, scored) for target in run.targets}
    of_each = _outcomes(run, test, logits)
    tables = _tables(run, test, logits, of_each)
    tables |= {PER_CLASS: _per_class(targets, " and ".join(each_dataset(scored.data))), COHORT: _cohort(run, scored)}
    further, strips = {}, []
    if outcomes := of_each.get(main):
        further = {"baselines": _baselines(run, outcomes, test), "positive": _positive(run, scored)}
        tables[ERRORS] = outcomes.ranked(settings.omit_columns, only_errors=True)
        strips = error_strips(
            test, outcomes, tables[ERRORS].head(settings.drawn_errors), dataset_info(scored.data).is_table
        )
        if entries := by or entries_at_hand(settings.by, outcomes):
            key = option("by") if by else "evaluation.by"
            tables[SUBGROUPS] = subgroup_table(outcomes, entries, scored.protocol != "beat", key)
    metrics = plain(
        {
            "protocol": scored.protocol,
            "data": " and ".join(each_dataset(scored.data)),
            **scored.origin(run),
            "lead": ", ".join(test.spec.leads),
            **scored.overlap.stored,
            "classes": run.classes,
            "made_by": run.manifest.made_by,
            "best_epoch": run.best_epoch,
            "patients": len(set(test.example_patients)) if test.names_patients else None,
            "left_out": test.left_out,
            "covariates": [covariate.name for covariate in test.spec.covariates],
            "threshold_rule": settings.threshold if main.name in run.thresholds else None,
            "min_threshold": settings.min_threshold,
            **{name: value for name, value in further.items() if value},
            **(more or {}),
            "test": targets[main.name]["test"],
            **({"targets": targets} if len(targets) > 1 or scored.data.sources or main.dense else {}),
        }
    )
    for warning in scored.overlap.warnings:
        log.warning("%s", warning)
    shown = {
        name: tables[file]
        for name, file in (("cohort", COHORT), ("subgroups", SUBGROUPS), ("errors", ERRORS))
        if file in tables
    }
    page, figures = training_report(run.name, metrics, run.history, outcomes, shown, strips)
    others = [*prediction_files(run).values(), REPORT, PER_CLASS, COHORT, SUBGROUPS, ERRORS, FIGURES]
    # What an unfinished run holds of its results is outdated, and may have columns that are now omitted.
    is_unfinished = folder == run.path and not (folder / METRICS).is_file()
    with nullcontext(folder) if is_unfinished else keeping_earlier(folder, METRICS, others, "metrics") as new:
        (new / SUBGROUPS).unlink(missing_ok=True)
        for file, table in tables.items():
            write_csv(new / file, table)
        for name, figure in figures.items():
            write_text(new / FIGURES / f"{name}.svg", figure)
        write_text(new / REPORT, page)
        write_json(new / METRICS, metrics)  # last, so that it marks a finished run
    return metrics


def _labels(target: Target, examples: Dataset, logits: np.ndarray) -> np.ndarray:
    centres = position_centres(examples.spec.window, logits.shape[1] if logits.ndim == 3 else 0)
    return examples.labels_of(target, np.arange(len(examples)), centres)


def _outcomes(run: Run, examples: Dataset, logits: np.ndarray) -> dict[Target, Outcomes]:
    """Gather the outcomes of each target that is not dense."""
    return {
        target: Outcomes.of(target, examples, run.scorer.probabilities(logits, target), run.thresholds.get(target.name))
        for target in run.targets
        if not target.dense
    }


def _tables(
    run: Run, examples: Dataset, logits: np.ndarray, outcomes: dict[Target, Outcomes]
) -> dict[str, pd.DataFrame]:
    """A row for each example with a label. For a dense target, how many positions are known, and how many right."""

    def of_positions(target: Target) -> pd.DataFrame:
        known = known_labels(target, _labels(target, examples, logits), run.scorer.probabilities(logits, target))
        right = known.examples[decide(known.probabilities, multilabel=False) == known.labels]
        counts = {"known": known.examples, "right": right}
        places = pd.DataFrame({"record": examples.example_records, "sample": examples.index["sample"]})
        return places.assign(**{name: np.bincount(rows, minlength=len(examples)) for name, rows in counts.items()})

    return {
        file: of_positions(target) if target.dense else outcomes[target].table(run.config.evaluation.omit_columns)
        for target, file in prediction_files(run).items()
    }


def _scores(run: Run, target: Target, logits: np.ndarray, scored: Scored) -> dict[str, Any]:
    """Score a target over all test examples, and for each of several data sets that knows anything of it."""
    examples, thresholds = scored.examples, run.thresholds.get(target.name)
    labels, p = _labels(target, examples, logits), run.scorer.probabilities(logits, target)
    usual = 0.5 if target.multilabel or len(target.classes) == 2 else None

    def of(rows: np.ndarray | slice) -> dict[str, Any]:
        by_patient = scored.protocol != "beat"
        calls = None if thresholds is None else decide(p[rows], target.multilabel, thresholds)
        scores = score_target(target, labels[rows], p[rows], examples.example_patients[rows], by_patient, calls)
        if "intervals" in scores and not (by_patient and examples.names_patients):
            scores["intervals"]["resampled"] = "recordings" if by_patient else "examples"
        for number, row in enumerate(scores.get("per_class", {}).values()):
            row["threshold"] = usual if thresholds is None else thresholds[number]
        for row in () if examples.names_patients else scores.get(_each(target.kind), {}).values():
            row["recordings"], row["patients"] = row["patients"], None
        return scores

    result = {"kind": target.kind, "classes": target.classes, "test": of(slice(None))}
    if not scored.data.sources:
        return result
    by_dataset = {name: of(rows) for name, rows in examples.rows_by_dataset().items()}
    return result | {"sources": {name: s for name, s in by_dataset.items() if s["examples"] or "constrained" in s}}


def _each(kind: str) -> str:
    return "per_quantity" if kind == "numbers" else "per_class"


def _per_class(targets: dict[str, Any], only_dataset: str) -> pd.DataFrame:
    """The report's tables as one. Where a target has several data sets, `all` stands for them together."""
    rows = []
    for target, scored in targets.items():
        each = _each(scored["kind"])
        by_dataset = {"all" if "sources" in scored else only_dataset: scored["test"], **scored.get("sources", {})}
        for data_set, scores in by_dataset.items():
            for name, row in scores.get(each, {}).items():
                bounded = with_bounds(row, scores["intervals"][each][name])
                rows.append({"target": target, "source": data_set, "class": name, **bounded})
    return pd.DataFrame(rows)


def _cohort(run: Run, scored: Scored) -> pd.DataFrame:
    """Other data stands beside the run's own splits."""
    omitted = run.config.evaluation.omit_columns
    if scored.other_splits:
        return cohort_table(scored.other_splits | {"test": scored.examples}, omitted)
    own = read_csv(run.path / COHORT) if (run.path / COHORT).is_file() else pd.DataFrame(columns=[CHARACTERISTIC])
    new = cohort_table({scored.protocol: scored.examples}, omitted, like=own[CHARACTERISTIC].tolist())
    both = pd.concat([table.set_index(CHARACTERISTIC) for table in (own, new)], axis=1, sort=False)
    return both.fillna("").reset_index()


def _positive(run: Run, scored: Scored) -> str | None:
    """Choose the positive class. On other data, it is the one that the run's own results name."""
    if train := scored.other_splits.get("train"):
        return positive_class(run.targets[0], run.config.evaluation.positive, train.labels)
    with suppress(EcgjaxError, KeyError):
        return read_metrics(run.path)["positive"]
    return positive_class(run.targets[0], run.config.evaluation.positive, scored.examples.labels)


def _baselines(run: Run, outcomes: Outcomes, test: Dataset) -> dict[str, Any]:
    """Each baseline's score, and by how much the network's is higher on the same patients."""
    if not (baselines := read_baselines(run.path)):
        return {}
    features, target, result = features_of(test.select(outcomes.rows)), outcomes.target, {}
    for name, baseline in baselines.items():
        outputs = baseline.outputs(features, target)
        paired = paired_scores(outcomes, outputs)
        result[name] = summary_of(target, outcomes.labels, outputs) | {
            "network_less_baseline": {key: paired[key] for key in ("score", "difference", "interval", "p")}
        }
    return result
