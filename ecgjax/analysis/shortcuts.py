"""Has it learned the hospital? Whether a column such as site goes with the label, can be told, and moves the score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ecgjax.analysis.columns import Column, chosen_columns
from ecgjax.analysis.comparison import Comparison, PerExample, time_means
from ecgjax.analysis.concepts.catalogue import column_concepts
from ecgjax.analysis.network import Network, Outputs, class_probabilities
from ecgjax.analysis.probes import PROBE_CONTROLS, patient_folds, probe
from ecgjax.analysis.statistics import ALPHA, corrected, estimate, p_above_zero, patient_means, patient_sums, residuals
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.intervals import FEWEST_PATIENTS
from ecgjax.evaluation.metrics import defined_mean, indicators
from ecgjax.evaluation.outcomes import PATIENT, Outcomes
from ecgjax.evaluation.subgroups import subgroup_table

SHORTCUT_COLUMNS = ["column", "class", "effect", "effect_low", "effect_high", "p", "shortcut", "control", "associated"]
SHORTCUT_COLUMNS += ["p_associated", "prevalence_low", "prevalence_high", "high_groups", "told", "told_untrained"]
# Both a difference in prevalence and one in probability count only from this size on.
LEAST_DIFFERENCE = 0.05
# Groups differ in their patients too, and these two are true causes of a different ECG.
_CASE_MIX = ("age", "sex")
_MOST_GROUPS, _SHUFFLES = 30, 199


@dataclass(frozen=True, eq=False)
class Shortcuts:
    """`table` has a row for each column and class, and `groups` one for each group too.

    Without the training data, prevalences are those among the examples. `untested` columns have too few patients.
    """

    table: pd.DataFrame
    groups: pd.DataFrame
    knows_training: bool
    untested: list[str]
    adjusted_for: list[str]


@dataclass(eq=False)
class _LastMeans(PerExample[np.ndarray]):
    """The mean over time of each filter in the last layer."""

    rows: np.ndarray

    def keep(self, number: int, x: np.ndarray, outputs: Outputs) -> list[np.ndarray]:
        return [time_means(outputs.activations[-1], 1)[:, 0]]

    def score(self, number: int, kept: list[np.ndarray]) -> np.ndarray:
        return kept[0]


def find_shortcuts(
    network: Network, controls: Sequence[Any], data: Dataset, training: Dataset | None, columns: list[Column], seed: int
) -> Shortcuts:
    """Test each of the `columns`, which must have groups, as a shortcut for each class."""
    taught, member = training or data, indicators(data.labels, len(data.classes))
    groups = {column: _shared_groups(column, data, taught) for column in columns}
    untested = [column.heading for column in columns if len(groups[column]) < 2]
    if len(untested) == len(columns):
        return Shortcuts(pd.DataFrame(columns=SHORTCUT_COLUMNS), pd.DataFrame(), bool(training), untested, [])
    logits = network.all_logits(network.variables, data.inputs(np.arange(len(data))))
    p, case_mix, rng = class_probabilities(logits, data.multilabel), _case_mix(data), np.random.default_rng(seed)
    embeddings = _LastMeans(np.arange(len(data)))
    last = Comparison(data, controls[:PROBE_CONTROLS], [embeddings])(network)[embeddings]
    outcomes, rows, scores = Outcomes.of(data.targets[0], data, p, network.thresholds), [], []
    for column in (column for column in columns if column.heading not in untested):
        names, own = groups[column], column.groups(data)
        inside = np.isin(own, names)
        patients, counts = data.example_patients[inside], _class_counts(column, names, taught)
        known = np.column_stack([member, *(v for name, v in case_mix.items() if name != column.heading)])[inside]
        told, *untrained = (_told(residuals(x[inside], member[inside]), own[inside], names, patients) for x in last)
        for number in np.flatnonzero(member.any(0) & counts[:, 0].any(0) & counts[:, 1].any(0)):
            row = _association(counts[..., number], names)
            high = np.isin(own[inside], row["high_groups"])
            row |= _dependence(p[inside, number], high, known, patients, rng)
            row |= {
                "column": column.heading,
                "class": data.classes[number],
                "high_groups": "|".join(row["high_groups"]),
            }
            rows.append(row | {"told": told, "told_untrained": np.mean(untrained)})
        scores.append(_scores_by_group(outcomes, column, own, names, counts, data.names_patients))

    table = pd.DataFrame(rows, columns=SHORTCUT_COLUMNS)
    for name in ("p", "p_associated"):
        table[name] = corrected(table[name].to_numpy(float))
    is_large = table["prevalence_high"] - table["prevalence_low"] >= LEAST_DIFFERENCE
    table["associated"] = (table["p_associated"] <= ALPHA) & is_large
    depends = (table["effect"] >= LEAST_DIFFERENCE) & (table["effect"] > table["control"]) & (table["p"] <= ALPHA)
    table["shortcut"] = table["associated"] & depends & (table["effect_low"] > 0)
    return Shortcuts(table, pd.concat(scores, ignore_index=True), bool(training), untested, list(case_mix))


def _shared_groups(column: Column, data: Dataset, taught: Dataset) -> list[str]:
    """The largest groups that have enough patients both among the examples and in training."""
    sizes = [pd.Series(one.example_patients).groupby(column.groups(one)).nunique() for one in (data, taught)]
    fewest = pd.concat(sizes, axis=1).drop(index="", errors="ignore").min(axis=1, skipna=False)
    return sorted(fewest[fewest >= FEWEST_PATIENTS].nlargest(_MOST_GROUPS).index)


def _case_mix(data: Dataset) -> dict[str, np.ndarray]:
    """Code age, sex and tags such as finer diagnoses as `[examples, regressors]`, by heading.

    A missing age becomes the mean.
    """
    found = {}
    for column in chosen_columns(data, ()):
        is_wanted = column.kind == "tags" or column.heading.casefold() in _CASE_MIX
        if is_wanted and (concepts := list(column_concepts(column, data))):
            values = np.stack([concept.values for concept in concepts])
            found[column.heading] = np.nan_to_num(values - defined_mean(values)[:, None]).T
    return found


def _class_counts(column: Column, names: list[str], taught: Dataset) -> np.ndarray:
    """`[groups, 2, classes]`: how many patients have each class, and lack it. Each counts once over all examples."""
    member, own = indicators(taught.labels, len(taught.classes)).astype(float), column.groups(taught)
    fractions = [patient_means(member[own == name], taught.example_patients[own == name]) for name in names]
    return np.array([[one.sum(0), (1 - one).sum(0)] for one in fractions])


def _association(counts: np.ndarray, names: list[str]) -> dict[str, Any]:
    """Test whether a class goes with the groups, from counts of `[groups, 2]`.

    The high groups are those in which the class is commoner than overall.
    """
    prevalences = counts[:, 0] / counts.sum(1)
    high = prevalences > counts[:, 0].sum() / counts.sum()
    high = high if 0 < high.sum() < len(high) else np.arange(len(high)) == prevalences.argmax()
    return {
        "p_associated": stats.chi2_contingency(counts).pvalue,
        "prevalence_low": counts[~high, 0].sum() / counts[~high].sum(),
        "prevalence_high": counts[high, 0].sum() / counts[high].sum(),
        "high_groups": np.array(names)[high].tolist(),
    }


def _told(x: np.ndarray, own: np.ndarray, names: list[str], patients: np.ndarray) -> float:
    """The macro AUC with which a linear probe tells the group of other patients. Small groups would only add noise."""
    member = own[:, None] == np.array(names)
    large = member.sum(0) >= member.sum(0).max() / 10
    return probe(x, {"class": member[:, large].astype(float)}, patient_folds(patients))["class"]


def _dependence(
    p: np.ndarray, high: np.ndarray, known: np.ndarray, patients: np.ndarray, rng: np.random.Generator
) -> dict[str, float]:
    """How much higher the probability is in the `high` groups, among examples that are alike in what is `known`.

    The control is the 95th percentile of that difference, when the groups are shuffled among the patients.
    """
    side, score = residuals(np.column_stack([high, p]), known).T
    if np.square(side).sum() < 1:  # the class gives the group away, so no two patients can be compared
        return {}
    products, weights = patient_sums(side * score, patients), patient_sums(np.square(side), patients)
    shuffled = rng.permuted(np.tile(patient_means(side, patients), (_SHUFFLES, 1)), axis=1)
    effect = estimate(products, per=weights)
    return {
        "effect": float(effect.value),
        "effect_low": float(effect.low),
        "effect_high": float(effect.high),
        "p": float(min(1, 2 * min(p_above_zero(products), p_above_zero(-products)))),
        "control": float(np.quantile(shuffled @ patient_sums(score, patients) / weights.sum(), 1 - ALPHA)),
    }


def _scores_by_group(
    outcomes: Outcomes, column: Column, own: np.ndarray, names: list[str], counts: np.ndarray, by_patient: bool
) -> pd.DataFrame:
    """Score each group as `evaluate` does in subgroups.csv, and add each class's prevalence in training."""
    about = outcomes.about[["record", "sample", PATIENT]].assign(group=own[outcomes.rows])
    inside = replace(outcomes, about=about).select(np.flatnonzero(about["group"].isin(names)))
    table = subgroup_table(inside, ["group"], by_patient, "analysis.columns").assign(column=column.heading)
    prevalences = pd.DataFrame(counts[:, 0] / counts.sum(1), names, outcomes.target.classes).stack()
    return table.assign(prevalence=prevalences.reindex(pd.MultiIndex.from_frame(table[["group", "class"]])).to_numpy())
