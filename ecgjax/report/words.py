"""Classes, features and properties by the names that a reader knows."""

from collections.abc import Sequence

from ecgjax.analysis.feature_bank import BANDS
from ecgjax.analysis.power import measured_power
from ecgjax.formatting import number
from ecgjax.ops.features import FEATURES
from ecgjax.targets import Target

_PROPERTIES = {"P": "P wave", "QRS": "QRS complex", "ST": "ST segment", "T": "T wave"}
_FEATURES = {
    **FEATURES,
    **{band + kind: f"wavelet band {band}{kind}" for band in BANDS for kind in ("", " energy")},
    **{f"RR {side}": f"RR interval {side} the beat" for side in ("before", "after")},
}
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
    **dict.fromkeys(("mitdb-16", "mitdb-5", "symbols"), _BEATS),
    **dict.fromkeys(("superclass", "superclasses", "mi-norm", "mi-rest", "infarction"), _DIAGNOSES),
    "aami": _BEATS | {"V": "ventricular beats", "Q": "paced or unclassified beats"},
    "challenge-2017": {"N": "normal rhythm", "A": "atrial fibrillation", "O": "other rhythms", "~": "noise"},
}


def class_name(name: str, target: Target) -> str:
    meaning = _CLASSES.get(target.name, {}).get(name)
    return f"{meaning} ({name})" if meaning else f"class {name}"


def feature_name(feature: str) -> str:
    return _FEATURES.get(feature, feature)


def property_name(name: str) -> str:
    return _PROPERTIES.get(name, name)


def with_article(name: str) -> str:
    """A property as it stands in a sentence."""
    return name if name.startswith("lead ") else f"the {property_name(name)}"


def joined(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def with_interval(value: float, low: float, high: float, form: str = ".2f") -> str:
    ends = [number(end, form) for end in (low, high)]
    interval = "too few patients for an interval" if "n/a" in ends else " to ".join(ends)
    return f"{number(value, form)} ({interval})"


def power(test: str) -> str:
    """What stands beside a negative finding."""
    measured = measured_power()[test]
    return f"On simulated ECG, this test finds what was planted in {measured.found} of {measured.planted} networks."
