"""Find the leads of a resting ECG that are flat, noisy or at the wrong scale.

The limits were chosen on folds 1 to 8 of PTB-XL, and on half of the Chapman records.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgjax.io.derived_leads import FRONTAL_PLANE, LIMB_LEADS
from ecgjax.io.electrodes import WIRINGS
from ecgjax.io.leads import CHEST_LEADS, TWELVE_LEADS
from ecgjax.signals.median_beat import MedianBeat

# In mV. A lead's swing is the range of its median beat.
_USUAL_SWING, _LARGEST_SWING, _FLAT_SWING, _SMALLEST_SWING = 1.0, 6.0, 0.06, 0.02
# A lead is noisy if its beats deviate by the first, or by the second and far more than those of the quieter leads.
_ALWAYS_NOISE, _NOISE, _TIMES_THE_QUIET = 0.2, 0.08, 4
# How many times larger than its larger neighbour a lead can be, and what fraction of its smaller one.
_MOST_RATIO, _LEAST_RATIO = 4, 0.2
# V1 can be smaller still, by half. And a lead with more than this swing is never taken to be too small.
_AMPLE_SWING = 0.18
# With an arm's cable on the right leg, one lead lies between the legs. It is nearly flat, though it is not dead.
_BETWEEN_THE_LEGS = {"II": "RA-RL", "III": "LA-RL"}


class Fault(NamedTuple):
    """A fault of some leads, whose `kind` is flat, noisy, scale, reversed or inverted.

    `electrodes` are those that were exchanged. Leads that are not `restored` are left out.
    """

    kind: str
    leads: tuple[str, ...]
    electrodes: tuple[str, ...] = ()
    restored: bool = False

    def as_stored(self) -> dict[str, Any]:
        """An entry of a summary's `lead_faults`."""
        return self._asdict() if self.kind in ("reversed", "inverted") else {"kind": self.kind, "leads": self.leads}


def faults_of_kind(kinds: Mapping[str, str]) -> list[Fault]:
    """Group faulty leads into one fault for each kind."""
    return [
        Fault(kind, tuple(lead for lead in TWELVE_LEADS if kinds.get(lead) == kind))
        for kind in sorted(set(kinds.values()))
    ]


def wiring_fault(name: str, leads: Collection[str]) -> Fault:
    """The fault that one of `WIRINGS` makes in an ECG with these leads."""
    wiring = WIRINGS[name]
    # A limb's electrode changes the chest leads only through Wilson's terminal, by a third, which leaves them of use.
    changes = np.abs(wiring.matrix - WIRINGS["correct"].matrix).max(0) > 0.4
    changed = tuple(lead for lead in np.compress(changes, TWELVE_LEADS).tolist() if lead in leads)
    return Fault("reversed" if wiring.places else "inverted", changed, tuple(wiring.places))


def is_normalised(signal: np.ndarray) -> bool:
    """Whether each of several `[time, leads]` was scaled on its own: to a unit variance, range or peak."""
    if signal.shape[1] < 3:
        return False
    leads = np.ascontiguousarray(np.nan_to_num(signal).T)
    low, high = leads.min(1), leads.max(1)
    sizes = np.stack([leads.std(1), high - low, (high - low) / 2, np.maximum(high, -low)])
    return bool((np.abs(sizes - 1) < 0.05).all(1).any())


def gain_for_scale(beat: MedianBeat, claims_millivolts: bool) -> float:
    """The factor that gives an ECG its usual size. It is 1 for voltages that are stated, and that a heart can give."""
    swings = np.ptp(beat.cycle, axis=0)
    middle = float(np.median(swings))
    # The more leads there are, the surer it is that one of them is large.
    is_possible = middle < _LARGEST_SWING and swings.max() > 2 * _SMALLEST_SWING * len(swings)
    return 1.0 if not middle or (claims_millivolts and is_possible) else _USUAL_SWING / middle


def lead_faults(beat: MedianBeat, agreeing: Mapping[str, float], dead: Sequence[str]) -> list[Fault]:
    """Find the faults of the leads of a median beat.

    `agreeing` says for each of the beat's leads how well it shows the complexes of the others. `dead` leads are flat.
    """
    leads, agreements = list(agreeing), np.array(list(agreeing.values()))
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
    found |= dict.fromkeys(dead, "flat")
    implied = _flat_by_the_others(good(), [lead for lead in found if found[lead] != "noisy"])
    if len(implied) == 1 and implied[0] in _BETWEEN_THE_LEGS and implied[0] not in dead:
        others = {lead: kind for lead, kind in found.items() if lead not in implied}
        return [*faults_of_kind(others), wiring_fault(_BETWEEN_THE_LEGS[implied[0]], leads)]
    return faults_of_kind(found | {lead: "flat" for lead in LIMB_LEADS if {"I", "II"} & set(implied) and lead in leads})


def _flat_by_the_others(cycles: dict[str, np.ndarray], small: list[str]) -> list[str]:
    """The `small` limb leads that the good ones imply to be flat too. A device derives four limb leads from two."""
    limbs = {lead: cycle for lead, cycle in cycles.items() if lead in FRONTAL_PLANE}
    if len(limbs) < 2 or not (small := [lead for lead in small if lead in ("I", "II", "III")]):
        return []
    plane = _frontal_plane(limbs)
    usual = np.mean([np.ptp(cycle) for cycle in cycles.values()])
    return [lead for lead in small if np.ptp(FRONTAL_PLANE[lead] @ plane) < 0.1 * usual]


def _against_einthoven(cycles: dict[str, np.ndarray]) -> dict[str, str]:
    """The limb lead that does not follow from the others, where three or more of those agree with each other."""
    for lead, own in cycles.items() if len(cycles) > 3 else ():
        others = {name: x for name, x in cycles.items() if name != lead}
        plane = _frontal_plane(others)
        expected = FRONTAL_PLANE[lead] @ plane
        disagreement = np.ptp([x - FRONTAL_PLANE[name] @ plane for name, x in others.items()])
        if np.ptp(own - expected) > max(0.3 * np.ptp(expected), 10 * disagreement, _FLAT_SWING):
            return {lead: "scale" if abs(_cosine(own, expected)) > 0.9 else "noisy"}
    return {}


def _frontal_plane(limbs: dict[str, np.ndarray]) -> np.ndarray:
    """The leads I and II, as `[2, time]`, that fit these limb leads best."""
    return np.linalg.pinv([FRONTAL_PLANE[lead] for lead in limbs]) @ np.array(list(limbs.values()))


def _out_of_proportion(swings: dict[str, float]) -> list[str]:
    """A chest lead is held against its two nearest neighbours. A limb lead may be small, but not dwarf all others."""
    found = []
    for lead, swing in swings.items():
        others = [name for name in swings if name != lead]
        near = [name for name in others if {lead, name} <= {*CHEST_LEADS} and abs(int(name[1]) - int(lead[1])) <= 2]
        if len(near) >= 2:
            two = [swings[name] for name in sorted(near, key=lambda name: abs(int(name[1]) - int(lead[1])))[:2]]
            least = _LEAST_RATIO * min(two) / (2 if lead == "V1" else 1)
            wrong = not min(least, _AMPLE_SWING) < swing < _MOST_RATIO * max(two)
        else:
            limit = _MOST_RATIO * max((swings[name] for name in others), default=np.inf)
            wrong = swing > (limit if len(others) >= 6 else max(limit, _LARGEST_SWING))
        found += [lead] * wrong
    return found


def _cosine(a: np.ndarray, b: np.ndarray) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12))
