"""Classes of beats and segments, and the beat symbols of PhysioNet that each stands for."""

import numpy as np

from ecgjax.datasets.labelled_record import LabelSet
from ecgjax.targets import UNKNOWN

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
BEAT_LABEL_SETS = (
    *(LabelSet(name, tuple(_GROUPS[name]), scope="beat") for name in ("aami", "mitdb-16", "mitdb-5")),
    LabelSet("symbols", SYMBOLS, scope="beat", drops_absent_classes=True),
    LabelSet("segment-3", tuple(_SEGMENTS), scope="segment"),
)
AAMI_CLASSES = tuple(_GROUPS["aami"])


def beat_labels(symbols: np.ndarray, label_set: str) -> np.ndarray:
    """The class number of each symbol, or `UNKNOWN`."""
    labels = np.full(len(symbols), UNKNOWN, np.int32)
    for number, members in enumerate(_GROUPS[label_set].values()):
        labels[np.isin(symbols, list(members))] = number
    return labels


def segment_labels(beats: np.ndarray, symbols: np.ndarray, starts: np.ndarray, length: np.ndarray) -> np.ndarray:
    """A segment has a class when its beats are only N, only N and V, or only N and A."""
    kinds = list(_SEGMENTS.values())
    bounds = zip(np.searchsorted(beats, starts), np.searchsorted(beats, starts + length), strict=True)
    found = [set(symbols[first:last]) for first, last in bounds]
    return np.array([kinds.index(kind) if kind in kinds else UNKNOWN for kind in found], np.int32)


def aami_class(name: str) -> str | None:
    """The AAMI class that a beat class or symbol belongs to, if there is just one."""
    return next((group for group, members in _GROUPS["aami"].items() if name in list(members)), None)
