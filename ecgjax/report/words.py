"""Classes, concepts, features and properties by the names that a reader knows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ecgjax.analysis.feature_bank import BANDS
from ecgjax.analysis.power import measured_power
from ecgjax.datasets.statements import STATEMENT_COLUMN, STATEMENT_LABELS, STATEMENTS
from ecgjax.formatting import number
from ecgjax.ops.features import FEATURES
from ecgjax.targets import Target

if TYPE_CHECKING:
    from ecgjax.analysis.concepts.catalogue import Concept
    from ecgjax.analysis.quantity import Quantity
    from ecgjax.analysis.study import Study

_PROPERTIES = {"P": "P wave", "QRS": "QRS complex", "ST": "ST segment", "T": "T wave"}
_FEATURES = {
    **FEATURES,
    **{band + kind: f"wavelet band {band}{kind}" for band in BANDS for kind in ("", " energy")},
    **{f"RR {side}": f"RR interval {side} the beat" for side in ("before", "after")},
}
_MEASUREMENTS = {
    "heart_rate": "the heart rate",
    "rr_variation": "the variation of the RR intervals",
    "prematurity": "the beat's prematurity",
    "pr_ms": "the PR interval",
    "qrs_ms": "the QRS duration",
    "qt_ms": "the QT interval",
    "qtc_ms": "the corrected QT interval",
    **{f"{wave.lower()}_axis": f"the {wave} axis" for wave in ("P", "QRS", "T")},
}
_AMPLITUDES = {"q": "Q wave", "r": "R wave", "s": "S wave", "st": "ST level", "t": "T wave"}
_BEATS = {
    "N": "normal beats",
    "L": "left bundle branch block",
    "R": "right bundle branch block",
    "V": "ventricular premature beats",
    "A": "atrial premature beats",
    "/": "paced beats",
    "f": "paced fusion beats",
    "F": "fusion beats",
    "!": "ventricular flutter",
    "a": "aberrant atrial beats",
    "J": "junctional premature beats",
    "j": "junctional escape beats",
    "E": "ventricular escape beats",
    "e": "atrial escape beats",
    "S": "supraventricular beats",
    "Q": "unclassified beats",
}
_DIAGNOSES = {
    "NORM": "a normal ECG",
    "MI": "infarction",
    "STTC": "ST or T changes",
    "CD": "conduction disturbance",
    "HYP": "hypertrophy",
}
# By target. A user's own classes may have the same letters and mean other things, so they are left as they are.
_CLASSES = {
    STATEMENT_LABELS.name: {code: statement.name for code, statement in STATEMENTS.items()},
    **dict.fromkeys(("mitdb-16", "mitdb-5", "symbols"), _BEATS),
    **dict.fromkeys(("superclass", "superclasses", "mi-norm", "mi-rest", "infarction"), _DIAGNOSES),
    "aami": _BEATS | {"V": "ventricular beats", "Q": "paced or unclassified beats"},
    "challenge-2017": {"N": "normal rhythm", "A": "atrial fibrillation", "O": "other rhythms", "~": "noise"},
}


def class_name(name: str, target: Target) -> str:
    meaning = _CLASSES.get(target.name, {}).get(name)
    return f"{_in_a_sentence(meaning)} ({name})" if meaning else f"class {name}"


def words_for_class(name: str, study: Study) -> str:
    """Name a class of an analysis. The thirds of a quantity, such as "low age", are in words already."""
    return name if study.quantity else class_name(name, study.examples.targets[0])


def effect_name(quantity: Quantity | None) -> str:
    """Say what the effect of replacing a wave is measured by."""
    return f"move of the estimated {quantity.name} toward the other third" if quantity else "fall in probability"


def label_title(name: str, labels: str) -> str:
    """Name a class at the start of a sentence. `labels` is the name of its target."""
    meaning = _CLASSES.get(labels, {}).get(name)
    if meaning and labels == STATEMENT_LABELS.name:
        return meaning
    return f"Class {name}" + (f" ({meaning})" if meaning else "")


def concept_name(concept: Concept, target: Target) -> str:
    if concept.origin == "class":
        return class_name(str(concept.level), target)
    if concept.origin == "measurement":
        lead, _, wave = concept.name.removesuffix("_mv").rpartition("_")
        return _MEASUREMENTS.get(concept.name) or f"the {_AMPLITUDES[wave]} in {lead}"
    if concept.name == f"{STATEMENT_COLUMN}={concept.level}" and concept.level in STATEMENTS:
        return f"{_in_a_sentence(STATEMENTS[concept.level].name)} ({concept.level})"
    return concept.name.replace("=", " ", 1) if concept.is_label else concept.name


def _in_a_sentence(name: str) -> str:
    """Drop a name's capital, unless it is the letter of a wave or starts a person's name."""
    return name[0].lower() + name[1:] if name[1].islower() and not name.startswith("Wolff") else name


def feature_name(feature: str) -> str:
    return _FEATURES.get(feature, feature)


def property_name(name: str) -> str:
    return _PROPERTIES.get(name, name)


def with_article(name: str) -> str:
    """Name a property as it stands in a sentence, such as "the P wave" or "lead II"."""
    return name if name.startswith("lead ") else f"the {property_name(name)}"


def joined(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def with_interval(value: float, low: float, high: float, form: str = ".2f") -> str:
    ends = [number(end, form) for end in (low, high)]
    interval = "too few patients for an interval" if "n/a" in ends else " to ".join(ends)
    return f"{number(value, form)} ({interval})"


def some_of(words: Sequence[str], most: int) -> str:
    """Join the first few words, and count the rest."""
    return joined([*words[:most], *[f"{len(words) - most} more"] * (len(words) > most)])


def power(test: str) -> str:
    """State a test's measured power, for the sentence after a negative finding."""
    measured = measured_power()[test]
    return f"On simulated ECG, this test finds what was planted in {measured.found} of {measured.planted} networks."
