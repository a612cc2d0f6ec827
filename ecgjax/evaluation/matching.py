"""Beat-by-beat scoring after ANSI/AAMI EC57, by the rules of its reference program, WFDB's `bxb`."""

import math
from typing import Any

import numpy as np

from ecgjax.datasets.beat_classes import AAMI_CLASSES, beat_labels
from ecgjax.evaluation.metrics import ratio
from ecgjax.io.wfdb import Annotations
from ecgjax.targets import UNKNOWN

CLASSES = AAMI_CLASSES
LEARNING_SECONDS = 300
# A time means a beat if it lies this near to it.
SAME_BEAT_SECONDS = 0.15
_NONE = len(CLASSES)


def match(reference: np.ndarray, found: np.ndarray, tolerance: float) -> np.ndarray:
    """Match each of the sorted `reference` beats with its partner in the sorted `found`, or with -1.

    Both lists are walked in time order. The earlier of the two next beats takes the later as its partner, unless
    its own successor fits that one better and has no better partner of its own.
    """
    # The two sentinels at each end lie far from everything, and from each other.
    ours, theirs = [*reference.tolist(), 1e18, 2e18], [*found.tolist(), 3e18, 4e18]
    partners = np.full(len(reference), -1)
    i = j = 0
    while i < len(reference) and j < len(found):
        found_first = theirs[j] < ours[i]
        later, successor = (ours[i], theirs[j + 1]) if found_first else (theirs[j], ours[i + 1])
        gap, rival_gap = abs(ours[i] - theirs[j]), abs(later - successor)
        if gap <= tolerance and (gap < rival_gap or abs(ours[i + 1] - theirs[j + 1]) < rival_gap):
            partners[i] = j
            i, j = i + 1, j + 1
        elif found_first:
            j += 1
        else:
            i += 1
    return partners


def paired_symbols(
    reference: Annotations, found: np.ndarray, symbols: np.ndarray, fs: float, start: int, stop: int
) -> np.ndarray:
    """`[pairs, 2]`: the reference's symbol and ours, with an empty one for a missed or a false beat.

    Only samples from `start` to `stop` count, and none in a span of ventricular flutter.
    """
    tolerance = math.floor(SAME_BEAT_SECONDS * fs + 0.5)
    counted = (reference.samples >= start) & (reference.samples <= stop) & ~_in_flutter(reference.samples, reference)
    beats, truth = reference.samples[counted], reference.symbols[counted]
    first = _first_counted(found, beats[0] if len(beats) else math.inf, start, tolerance)
    found, symbols = found[first:], symbols[first:]
    partners = match(beats, found, tolerance)
    false = np.setdiff1d(np.flatnonzero(~_in_flutter(found, reference) & (found >= start)), partners)
    called = np.append(symbols, "")  # a partner of -1 reads the last entry
    return np.stack([np.append(truth, [""] * len(false)), np.append(called[partners], called[false])], 1).astype("U1")


def beat_table(pairs: np.ndarray, grouping: str) -> np.ndarray:
    """Counts by reference class and found class. The last column is missed beats, the last row false ones."""
    labels = [beat_labels(symbols, grouping) for symbols in pairs.T]
    table = np.zeros((_NONE + 1, _NONE + 1), np.int64)
    np.add.at(table, tuple(np.where(side == UNKNOWN, _NONE, side) for side in labels), 1)
    table[_NONE, _NONE] = 0  # a flutter wave that was rightly not called a beat
    return table


def beat_counts(table: np.ndarray) -> dict[str, tuple[int, int, int]]:
    """Count the hits, the reference's beats and the called beats of a `beat_table`: for all beats, for S and for V."""
    counts = {"beats": (table[:_NONE, :_NONE].sum(), table[:_NONE].sum(), table[:, :_NONE].sum())}
    # EC57 does not hold it against V to call a fusion or unclassifiable beat V, nor the latter against S.
    for name, excused in (("S", "Q"), ("V", "FQ")):
        i = CLASSES.index(name)
        calls = table[:, i].sum() - sum(table[CLASSES.index(other), i] for other in excused)
        counts[name] = table[i, i], table[i].sum(), calls
    return counts


def beat_scores(table: np.ndarray) -> dict[str, Any]:
    return {
        name: {"support": support, "sensitivity": ratio(hits, support), "precision": ratio(hits, calls)}
        for name, (hits, support, calls) in beat_counts(table).items()
    }


def _in_flutter(samples: np.ndarray, reference: Annotations) -> np.ndarray:
    starts, stops = reference.flutter.T
    return np.searchsorted(starts, samples, "right") > np.searchsorted(stops, samples)


def _first_counted(found: np.ndarray, first_beat: float, start: int, tolerance: int) -> int:
    """Find the first detected beat that is scored.

    A pair that lies across `start` goes where its reference beat does.
    """
    i = int(np.searchsorted(found, start))
    this, following = [*found[i : i + 2].tolist(), math.inf, math.inf][:2]
    if i > 0 and first_beat - found[i - 1] <= tolerance and first_beat - found[i - 1] < abs(first_beat - this):
        return i - 1
    if start > 0 and this - start <= tolerance and abs(first_beat - following) < abs(first_beat - this):
        return i + 1
    return i
