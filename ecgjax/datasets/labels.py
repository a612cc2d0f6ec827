"""Classes, and the beat symbols of PhysioNet that each stands for."""

import numpy as np

_MITDB_SYMBOLS = "NLRV/AfF!jaEJQeS"
SYMBOLS = tuple(_MITDB_SYMBOLS + "Bnr?")
_GROUPS = {
    # Both follow AAMI. De Chazal et al. 2004 count escape beats as N, and WFDB's `bxb` counts them as S.
    "bxb": {"N": "NLRB", "S": "AaJSejn", "V": "VEr", "F": "F", "Q": "/fQ?"},
    "aami": {"N": "NLRejB", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"},
    "mitdb-16": {symbol: symbol for symbol in _MITDB_SYMBOLS},
    "mitdb-5": {"N": "N", "R": "R", "V": "V", "A": "A", "other": "L/fF!jaEJQeSBnr?"},
    "symbols": {symbol: symbol for symbol in SYMBOLS},
}
_SEGMENTS = {"normal": {"N"}, "PVC": {"N", "V"}, "APB": {"N", "A"}}
_WHOLE_RECORDS = {
    "infarction": ("healthy", "MI"),
    "superclass": ("NORM", "MI", "STTC", "CD", "HYP"),
    "superclasses": ("NORM", "MI", "STTC", "CD", "HYP"),
    "mi-norm": ("NORM", "MI"),
    "mi-rest": ("other", "MI"),
}
NO_CLASS = -1


def classes_of(label_set: str) -> tuple[str, ...]:
    return tuple(_SEGMENTS if label_set == "segment-3" else _GROUPS.get(label_set) or _WHOLE_RECORDS[label_set])


def beat_labels(symbols: np.ndarray, label_set: str) -> np.ndarray:
    """The class number of each symbol, or `NO_CLASS`."""
    labels = np.full(len(symbols), NO_CLASS, np.int32)
    for number, members in enumerate(_GROUPS[label_set].values()):
        labels[np.isin(symbols, list(members))] = number
    return labels


def segment_labels(beats: np.ndarray, symbols: np.ndarray, starts: np.ndarray, length: np.ndarray) -> np.ndarray:
    """A segment has a class when its beats are only N, only N and V, or only N and A."""
    kinds = list(_SEGMENTS.values())
    bounds = zip(np.searchsorted(beats, starts), np.searchsorted(beats, starts + length), strict=True)
    found = [set(symbols[first:last]) for first, last in bounds]
    return np.array([kinds.index(kind) if kind in kinds else NO_CLASS for kind in found], np.int32)


def aami_class(name: str) -> str | None:
    """The AAMI class that a beat class or symbol belongs to, if there is just one."""
    return next((group for group, members in _GROUPS["aami"].items() if name in list(members)), None)


def label_names(labels: np.ndarray, classes: tuple[str, ...]) -> np.ndarray:
    """Class names; several labels are joined by `|`."""
    names = np.array(classes)
    return names[labels] if labels.ndim == 1 else np.array(["|".join(names[row > 0]) for row in labels], str)
