"""The sentence that a training report opens with. It could stand in an abstract."""

import statistics
from typing import Any

from ecgjax.evaluation.targets import unit_of
from ecgjax.formatting import number, with_range

_CI = "95% confidence interval "
BASELINE_NAMES = {
    "prevalence": "the prevalence in training",
    "median": "the median in training",
    "covariates": "a {} regression on the covariates",
    "features": "a {} regression on hand-made features",
}


def abstract_sentence(metrics: dict[str, Any]) -> str:
    test = metrics["test"]
    if not test["examples"]:
        return "No test example has a known label in the first target."
    if "per_quantity" in test:
        finding = _of_quantity(test)
    elif "positive" in metrics:
        finding = _of_two_classes(metrics)
    else:
        finding = _of_classes(test)
    return f"{_population(metrics)}, {finding}{_against_baseline(metrics)}."


def adaptation_sentence(metrics: dict[str, Any]) -> str:
    """What adapting gained, if the run was adapted and the earlier one had any of these classes."""
    if "adaptation" not in metrics or (scores := metrics["adaptation"]["macro_f1"])["before"]["value"] is None:
        return ""
    each = (scores[key] for key in ("before", "after", "difference"))
    before, after, change = (with_range(one["value"], one["interval"], ".2f") for one in each)
    return (
        f"{_population(metrics)}, adapting took the mean F1 of the classes that {metrics['adaptation']['from']} has "
        f"from {before} to {after}: a change of {change}. Ranges are 95% intervals over patients."
    )


def baseline_name(name: str, metrics: dict[str, Any]) -> str:
    words = BASELINE_NAMES[name].format("ridge" if "per_quantity" in metrics["test"] else "logistic")
    return words + " and the covariates" * (name == "features" and bool(metrics["covariates"]))


def _population(metrics: dict[str, Any]) -> str:
    kind = "simulated " * (metrics["data"] == "simulated") + (
        "external" if metrics["protocol"] == "external" else "test"
    )
    who = {"patient": "held-out patients", "beat": "patients who are also in training"}.get(
        metrics["protocol"], "patients"
    )
    patients = (
        f" of {metrics['patients']:,} {who}"
        if metrics["patients"] and metrics["patients"] < 1 + metrics["test"]["examples"]
        else ""
    )
    if metrics["protocol"] == "beat" and metrics["patients"] == metrics["test"]["examples"]:
        patients = ""  # the rows of a table that names no patients
    return f"On {metrics['test']['examples']:,} {kind} {unit_of(metrics)}{patients}"


def _of_quantity(test: dict[str, Any]) -> str:
    name, intervals = next(iter(test["per_quantity"])), test["intervals"]
    return (
        f"the model estimated {name} with a mean absolute error of "
        f"{with_range(test['mae'], intervals['mae'], '.3g', _CI)} "
        f"and an R² of {with_range(test['r2'], intervals['r2'], '.2f')}{_of_further_quantities(test)}"
    )


def _of_further_quantities(test: dict[str, Any]) -> str:
    if len(others := [row["r2"] for row in list(test["per_quantity"].values())[1:] if row["r2"] is not None]) < 2:
        return ""
    return f", and {len(others):,} further quantities with a median R² of {number(statistics.median(others), '.2f')}"


def _of_two_classes(metrics: dict[str, Any]) -> str:
    name, test = metrics["positive"], metrics["test"]
    row, intervals = test["per_class"][name], test["intervals"]["per_class"][name]
    chosen = ", chosen on validation data," * bool(metrics["threshold_rule"])
    sensitivity, specificity = (with_range(row[key], intervals[key], ".1%") for key in ("sensitivity", "specificity"))
    return (
        f"{row['support']:,} of them in the class {name}, the model had an area under the ROC curve (AUC) of "
        f"{with_range(row['auc'], intervals['auc'], '.3f', _CI)}, and at a threshold of {row['threshold']:.3g}{chosen} "
        f"a sensitivity of {sensitivity} and a specificity of {specificity}"
    )


def _of_classes(test: dict[str, Any]) -> str:
    intervals, is_multilabel = test["intervals"], isinstance(test["confusion"][0][0], list)
    return (
        f"{'the fraction with every label right' if is_multilabel else 'accuracy'} is "
        f"{with_range(test['accuracy'], intervals['accuracy'], '.2%', _CI)}, "
        f"macro F1 {with_range(test['macro_f1'], intervals['macro_f1'])} and the macro area under the ROC curve (AUC) "
        f"{with_range(test['macro_auc'], intervals['macro_auc'])}"
    )


def _against_baseline(metrics: dict[str, Any]) -> str:
    if not (baseline := metrics.get("baselines", {}).get("features")):
        return ""
    score = (
        f"an error of {number(baseline['mae'], '.3g')}"
        if "mae" in baseline
        else f"an AUC of {number(baseline['macro_auc'])}"
    )
    return f"; {baseline_name('features', metrics)} had {score}"
