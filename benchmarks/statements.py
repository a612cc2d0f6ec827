"""The statements of `twelve-lead`: on PTB-XL's fold 10 by leads and by group, and at another hospital."""

from argparse import Namespace
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ecgjax
from benchmarks.data import chapman, folder_of
from benchmarks.timing import heading, row
from ecgjax.data.dataset import Dataset
from ecgjax.datasets.chapman import DATASET as CHAPMAN
from ecgjax.datasets.labelled_record import LabelledRecord
from ecgjax.datasets.statements import STATEMENTS
from ecgjax.evaluation.intervals import auc_interval
from ecgjax.evaluation.metrics import auc
from ecgjax.formatting import percent, with_range
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.models import initialize
from ecgjax.reading.statements import FEWEST_POSITIVES
from ecgjax.runs.data import own_data

_SUBSETS = {"all twelve": TWELVE_LEADS, "limb leads": TWELVE_LEADS[:6], "I": ("I",), "II": ("II",)}
_AGES = {"under 40": (0, 40), "40 to 59": (40, 60), "60 to 74": (60, 75), "75 or more": (75, 200)}
# Chapman's diagnoses that are no statement of PTB-XL, by SNOMED CT code.
_UNTAUGHT = {
    "55827005": "left ventricular high voltage",
    "39732003": "left axis deviation",
    "47665007": "right axis deviation",
    "251199005": "counterclockwise rotation",
}
_SMALLEST_GROUP, _FEWEST_IN_GROUP, _DRAWS = 100, 5, 200


def run(options: Namespace) -> None:
    model = ecgjax.load_run(options.model or "twelve-lead")
    test = own_data(model, None).test
    p = _by_leads(model, test)
    _by_group(model, test, p)
    _each_statement(model, test, p)
    records = chapman()[1]
    _elsewhere(model, records)
    _probes(model, records)


def _by_leads(model: ecgjax.Run, test: Dataset) -> np.ndarray:
    """Returns the probabilities from all leads. The intervals are from drawing patients."""
    truth, thresholds = test.example_labels["statements"] > 0, model.thresholds["statements"]
    kinds = pd.read_csv(folder_of("twelve-lead") / "scp_statements.csv", index_col=0).loc[list(STATEMENTS)]
    groups = [(kinds[kind] == 1).to_numpy() for kind in ("diagnostic", "form", "rhythm")]
    patients = np.unique(test.patients[test.index["record"]], return_inverse=True)[1]
    counts = np.random.default_rng(0).multinomial(count := patients.max() + 1, np.ones(count) / count, _DRAWS)
    draws = [np.repeat(np.arange(len(test)), own[patients]) for own in counts]
    heading(
        "leads", "macro AUC (95%)", "diagnostic", "form", "rhythm", "supported", "their macro F1", "calibration error"
    )
    each = []
    for name, leads in _SUBSETS.items():
        shown = replace(test, signal=test.signal * np.isin(TWELVE_LEADS, leads))
        each.append(p := model.scorer.probabilities(model.scorer.logits(shown), model.targets[0]))
        areas, interval = auc(truth, p), np.quantile([np.nanmean(auc(truth[i], p[i])) for i in draws], [0.025, 0.975])
        supported, called = np.array([one.is_supported_by(leads) for one in STATEMENTS.values()]), p >= thresholds
        f1 = 2 * (called & truth).sum(0) / (called.sum(0) + truth.sum(0))
        scores = [*(f"{areas[group].mean():.3f}" for group in groups), supported.sum(), f"{f1[supported].mean():.2f}"]
        error = _calibration_error(truth[:, supported], p[:, supported])
        row(name, with_range(areas.mean(), interval), *scores, f"{error:.3f}")
    return each[0]


def _calibration_error(truth: np.ndarray, p: np.ndarray) -> float:
    """Of the probabilities of 0.1 or more, in bins of 0.1: how far their mean is from the fraction that is true."""
    bins = (10 * p[p >= 0.1]).astype(int)
    return np.abs(np.bincount(bins, p[p >= 0.1] - truth[p >= 0.1])).sum() / len(bins)


def _by_group(model: ecgjax.Run, test: Dataset, p: np.ndarray) -> None:
    """Groups differ in their statements, so each stands beside all records' score on the same ones."""
    truth, about = test.example_labels["statements"] > 0, pd.DataFrame(test.columns).iloc[test.index["record"]]
    age = pd.to_numeric(about["age"]).to_numpy()
    groups = {sex: (about["sex"] == sex).to_numpy() for sex in ("female", "male")}
    groups |= {name: (age >= low) & (age < high) for name, (low, high) in _AGES.items()}
    groups |= {" ".join(name.split()): (about["device"] == name).to_numpy() for name in sorted(set(about["device"]))}
    heading("group", "records", "statements", "their macro AUC", "in all records")
    for name, rows in groups.items():
        if rows.sum() >= _SMALLEST_GROUP:
            common = truth[rows].sum(0) >= _FEWEST_IN_GROUP
            areas = (auc(truth[some][:, common], p[some][:, common]).mean() for some in (rows, slice(None)))
            row(name, f"{rows.sum():,}", common.sum(), *(f"{area:.3f}" for area in areas))


def _each_statement(model: ecgjax.Run, test: Dataset, p: np.ndarray) -> None:
    truth, patients = test.example_labels["statements"] > 0, test.patients[test.index["record"]]
    heading("statement", "code", "records", "AUC (95%)", "sensitivity", "precision")
    for i, (code, statement) in enumerate(STATEMENTS.items()):
        rare = " *" * bool(model.scalings["statements"].positives[i] < FEWEST_POSITIVES)
        called = p[:, i] >= model.thresholds["statements"][i]
        row(statement.name + rare, f"`{code}`", *_scores(truth[:, i], p[:, i], called, patients))


def _scores(truth: np.ndarray, p: np.ndarray, called: np.ndarray, patients: np.ndarray) -> list[str]:
    interval = auc_interval(truth, p, np.unique(patients, return_inverse=True)[1])
    area, hits = auc(truth[:, None], p[:, None])[0], (truth & called).sum()
    rates = (percent(hits / among.sum() if among.any() else None, 0) for among in (truth, called))
    return [f"{truth.sum():,}", with_range(area, interval), *rates]


def _elsewhere(model: ecgjax.Run, records: list[LabelledRecord]) -> None:
    """Through `predict`, so that faulty leads are left out."""
    summaries = [ecgjax.predict(record.recording, run=model).summary for record in records]
    found = [{one["code"]: one for one in summary["statements"]} for summary in summaries]
    heading(f"Chapman, {len(records)} records", "records", "AUC (95%)", "sensitivity", "precision")
    areas = []
    for code in CHAPMAN.label_sets[0].classes:
        truth = np.array([code in record.labels["statements"] for record in records])
        p, called = (np.array([own[code][key] if own else 0 for own in found]) for key in ("probability", "called"))
        areas.append(auc(truth[:, None], p[:, None])[0])
        row(STATEMENTS[code].name, *_scores(truth, p, called > 0, np.arange(len(p))))
    row("mean", "", f"{np.mean(areas):.3f}", "", "")


def _probes(model: ecgjax.Run, records: list[LabelledRecord]) -> None:
    """A logistic regression on the embedding, in five folds, against one on that of an untrained network."""
    x, fs = np.stack([record.recording.signal for record in records]), records[0].recording.fs
    untrained = replace(model, variables=initialize(model.model, model.manifest.spec, jax.random.key(0)))
    embeddings = [one.embeddings(x, fs) for one in (model, untrained)]
    probe = make_pipeline(StandardScaler(), LogisticRegression(C=0.1, max_iter=1000))
    folds, areas = StratifiedKFold(5, shuffle=True, random_state=0), []
    heading("a probe for", "records", "AUC", "untrained")
    for code, name in _UNTAUGHT.items():
        truth = np.array([code in record.columns["snomed"].split("|") for record in records])
        scores = [cross_val_predict(probe, own, truth, cv=folds, method="decision_function") for own in embeddings]
        areas.append([auc(truth[:, None], own[:, None])[0] for own in scores])
        row(name, truth.sum(), *(f"{area:.3f}" for area in areas[-1]))
    row("mean", "", *(f"{area:.3f}" for area in np.mean(areas, 0)))
