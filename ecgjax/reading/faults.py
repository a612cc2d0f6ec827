"""Find leads that are flat, noisy or at the wrong scale, and arm electrodes that were reversed.

The limits were chosen on folds 1 to 8 of PTB-XL, and on half of the Chapman records.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgjax.io.derived_leads import FRONTAL_PLANE
from ecgjax.io.leads import TWELVE_LEADS
from ecgjax.signals.median_beat import MedianBeat

# From µV, and from V.
UNIT_GAINS = (1e-3, 1e3)
_CHEST = TWELVE_LEADS[6:]
# With the arms reversed, I is inverted, II and III change places, and so do aVR and aVL.
_CHANGED_BY_REVERSAL = TWELVE_LEADS[:5]
# In mV. A lead's swing is the range of its median beat.
_USUAL_SWING, _LARGEST_SWING, _FLAT_SWING, _SMALLEST_SWING = 1.0, 6.0, 0.06, 0.02
# A lead is noisy if its beats deviate by the first, or by the second and far more than those of the quieter leads.
_ALWAYS_NOISE, _NOISE, _TIMES_THE_QUIET = 0.2, 0.08, 4
# How many times larger than its larger neighbour a lead can be, and what fraction of its smaller one.
_MOST_RATIO, _LEAST_RATIO = 4, 0.2
# V1 can be smaller still, by half. And a lead with more than this swing is never taken to be too small.
_AMPLE_SWING = 0.18
# Of the polarity of QRS and P in lead I, and of each wave's correlation with V6. They round a logistic regression.
_QRS_WEIGHT, _P_WEIGHT, _CORRELATION_WEIGHT, _REVERSED_BELOW = 4, 2.5, 2, -1.75


class Fault(NamedTuple):
    """`kind` is flat, noisy, scale or reversed."""

    kind: str
    leads: tuple[str, ...]


def gain_for_scale(beat: MedianBeat) -> float:
    """1, unless no heart gives such voltages. Then it is the factor from µV or V, or else one that gives the usual."""
    swings = np.ptp(beat.cycle, axis=0)
    middle = float(np.median(swings))
    # The more leads there are, the surer it is that one of them is large.
    if not middle or (middle < _LARGEST_SWING and swings.max() > 2 * _SMALLEST_SWING * len(swings)):
        return 1.0
    return next((gain for gain in UNIT_GAINS if 0.35 < gain * middle / _USUAL_SWING < 3), _USUAL_SWING / middle)


def kinds_of_fault(beat: MedianBeat, leads: Sequence[str], agreements: np.ndarray) -> dict[str, str]:
    """The kind of fault of each bad lead. `agreements` says how well each one shows the complexes of the others."""
    swings, deviations = np.ptp(beat.cycle, axis=0), beat.deviations
    limit = np.clip(_TIMES_THE_QUIET * np.quantile(deviations, 0.25), _NOISE, _ALWAYS_NOISE)
    kinds = np.select(
        [
            (swings < _FLAT_SWING) & (agreements < 0.5),
            (deviations > np.maximum(limit, 0.06 * swings)) | ((agreements < 0.2) & (deviations > 0.1 * swings)),
            swings < _SMALLEST_SWING,
        ],
        ["flat", "noisy", "scale"],
        "",
    )
    found = {lead: str(kind) for lead, kind in zip(leads, kinds, strict=True) if kind}

    def good() -> dict[str, np.ndarray]:
        return {lead: beat.cycle[:, i] for i, lead in enumerate(leads) if lead not in found}

    found |= _against_einthoven({lead: x for lead, x in good().items() if lead in FRONTAL_PLANE})
    found |= dict.fromkeys(_out_of_proportion({lead: float(np.ptp(x)) for lead, x in good().items()}), "scale")
    if "I" in good():
        left = next((leads.index(lead) for lead in ("V6", "V5") if lead in good()), None)
        if _uprightness(beat, leads.index("I"), left) < _REVERSED_BELOW:
            found |= {lead: "reversed" for lead in _CHANGED_BY_REVERSAL if lead in good()}
    return found


def _against_einthoven(cycles: dict[str, np.ndarray]) -> dict[str, str]:
    """The limb lead that does not follow from the others, where three or more of those agree with each other."""
    for lead, own in cycles.items() if len(cycles) > 3 else ():
        others = np.array([x for name, x in cycles.items() if name != lead])
        weights = np.array([FRONTAL_PLANE[name] for name in cycles if name != lead])
        plane = np.linalg.pinv(weights) @ others
        expected, disagreement = FRONTAL_PLANE[lead] @ plane, np.ptp(others - weights @ plane)
        if np.ptp(own - expected) > max(0.3 * np.ptp(expected), 10 * disagreement, _FLAT_SWING):
            return {lead: "scale" if abs(_cosine(own, expected)) > 0.9 else "noisy"}
    return {}


def _out_of_proportion(swings: dict[str, float]) -> list[str]:
    """A chest lead is held against its two nearest neighbours. A limb lead may be small, but not dwarf all others."""
    found = []
    for lead, swing in swings.items():
        others = [name for name in swings if name != lead]
        near = [name for name in others if {lead, name} <= {*_CHEST} and abs(int(name[1]) - int(lead[1])) <= 2]
        if len(near) >= 2:
            two = [swings[name] for name in sorted(near, key=lambda name: abs(int(name[1]) - int(lead[1])))[:2]]
            least = _LEAST_RATIO * min(two) / (2 if lead == "V1" else 1)
            wrong = not min(least, _AMPLE_SWING) < swing < _MOST_RATIO * max(two)
        else:
            limit = _MOST_RATIO * max((swings[name] for name in others), default=np.inf)
            wrong = swing > (limit if len(others) >= 6 else max(limit, _LARGEST_SWING))
        found += [lead] * wrong
    return found


def _uprightness(beat: MedianBeat, first: int, left: int | None) -> float:
    """Evidence that lead I is the right way up. Reversing the arms negates it.

    Its P wave and complex mostly point up. And it looks like V6, even in a heart whose axis points to the right.
    """
    cycle, level = len(beat.cycle) / beat.fs, beat.at(-0.09, -0.07).mean(0)
    p = beat.at(-min(0.24, 0.4 * cycle), -0.07)
    p = p - np.linspace(p[:5].mean(0), p[-5:].mean(0), len(p))
    qrs, t = beat.at(-0.06, 0.06) - level, beat.at(0.1, min(0.4, 0.55 * cycle)) - level
    score = _QRS_WEIGHT * _polarity(qrs[:, first]) + _P_WEIGHT * _polarity(p[:, first])
    if left is None:
        return score
    return score + _CORRELATION_WEIGHT * sum(_cosine(wave[:, first], wave[:, left]) for wave in (p, qrs, t))


def _polarity(wave: np.ndarray) -> float:
    """From -1 for a wave that only points down to 1. One that is hardly there counts for little."""
    return float((wave.max() + wave.min()) / (np.ptp(wave) + 0.03))


def _cosine(a: np.ndarray, b: np.ndarray) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12))
