"""Leads that a recording lacks, but that follow from those it has."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ecgjax.errors import listing
from ecgjax.io.leads import CHEST_LEADS, TWELVE_LEADS, canonical, find_lead, is_standard_lead
from ecgjax.io.recording import Recording
from ecgjax.io.stored_signal import mapped

# By Einthoven's and Goldberger's equations, the other limb leads are sums of I and II with these weights.
LIMB_LEADS = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}
# The weights of I and II in each of the six.
FRONTAL_PLANE = {"I": (1, 0), "II": (0, 1), **LIMB_LEADS}
# Each lead as a weighted sum of others, the more direct way first. Cabrera's order has -aVR in place of aVR.
_SUMS: list[tuple[str, dict[str, float]]] = [
    ("aVR", {"-aVR": -1}),
    ("-aVR", {"aVR": -1}),
    ("-aVR", {"I": 0.5, "II": 0.5}),
    *((name, {"I": first, "II": second}) for name, (first, second) in LIMB_LEADS.items()),
]
# The orders in which programs store twelve leads: the standard one, MIMIC's, Cabrera's, and the recorded eight first.
_ORDERS = (
    TWELVE_LEADS,
    (*TWELVE_LEADS[:4], "aVF", "aVL", *CHEST_LEADS),
    ("aVL", "I", "-aVR", "II", "aVF", "III", *CHEST_LEADS),
    (*TWELVE_LEADS[:2], *CHEST_LEADS, *TWELVE_LEADS[2:6]),
)
# The sums are tried on so many samples, and may be off by this fraction of the signal.
_TRIED_SAMPLES, _MOST_OFF = 20_000, 0.05


def named_by_sums(recording: Recording) -> Recording:
    """Name twelve channels that have no leads' names, if their limb leads add up as in one of the usual orders."""
    if len(recording.leads) != len(TWELVE_LEADS) or any(map(is_standard_lead, recording.leads)):
        return recording
    x = np.diff(recording.signal[:_TRIED_SAMPLES], axis=0)  # which drops each lead's offset
    x = x[np.isfinite(x).all(1)].astype(np.float64)
    for order in _ORDERS:
        limbs = in_columns(Recording(x, recording.fs, order), list(FRONTAL_PLANE))
        implied = limbs[:, :2] @ np.transpose(list(FRONTAL_PLANE.values()))
        if np.linalg.norm(limbs - implied) < _MOST_OFF * np.linalg.norm(limbs):
            return renamed(recording, order, ", by which the limb leads add up")
    return recording


def renamed(recording: Recording, leads: tuple[str, ...], reason: str) -> Recording:
    """Give names to channels that have none, with a warning."""
    warning = f"The leads have no names, and were taken in the order {listing(leads, 12)}{reason}."
    return replace(recording, leads=leads, warnings=(*recording.warnings, warning))


def can_be_derived(lead: str) -> bool:
    return any(canonical(name) == canonical(lead) for name, _ in _SUMS)


def independent_columns(leads: Sequence[str]) -> list[int]:
    """The columns of the leads that do not merely repeat I and II, where both of those are there."""
    has_both = None not in (find_lead(leads, "I"), find_lead(leads, "II"))
    return [column for column, lead in enumerate(leads) if not (has_both and can_be_derived(lead))]


def with_derived_leads(recording: Recording, wanted: Iterable[str]) -> Recording:
    """The recording, with each of the `wanted` leads added that it lacks and that can be derived."""
    missing = (lead for lead in wanted if find_lead(recording.leads, lead) is None)
    sums = dict(filter(None, (_sum_for(lead, recording.leads) for lead in missing)))
    if not sums:
        return recording

    def with_sums(x: np.ndarray) -> np.ndarray:
        return np.column_stack([x, *(sum(weight * x[:, i] for i, weight in terms.items()) for terms in sums.values())])

    sources = [recording.leads[i] for i in sorted({i for terms in sums.values() for i in terms})]
    warning = f"{listing(sums)} {'was' if len(sums) == 1 else 'were'} derived from {listing(sources)}."
    return replace(
        recording,
        signal=mapped(recording.signal, with_sums),
        leads=(*recording.leads, *sums),
        warnings=(*recording.warnings, warning),
    )


def _sum_for(lead: str, leads: Sequence[str]) -> tuple[str, dict[int, float]] | None:
    """The lead's usual name, and the weight of each channel that it is made from."""
    for name, terms in _SUMS:
        if canonical(name) == canonical(lead):
            weights = {i: weight for term, weight in terms.items() if (i := find_lead(leads, term)) is not None}
            if len(weights) == len(terms):
                return name, weights
    return None


def in_columns(recording: Recording, leads: Sequence[str]) -> np.ndarray:
    """Arrange a recording's signal in the order of `leads`, with NaN throughout for each that it lacks."""
    if find_lead(recording.leads, "-aVR") is not None:
        recording = with_derived_leads(recording, ["aVR"])
    signal = np.full((len(recording.signal), len(leads)), np.nan, np.float32)
    for place, lead in enumerate(leads):
        if (column := find_lead(recording.leads, lead)) is not None:
            signal[:, place] = recording.signal[:, column]
    return signal


def with_limb_leads(signal: np.ndarray, leads: Sequence[str]) -> np.ndarray:
    """Derive the limb leads that are NaN throughout from two others, if there are two."""
    weights = {i: pair for name, pair in FRONTAL_PLANE.items() if (i := find_lead(leads, name)) is not None}
    missing = [i for i in weights if np.isnan(signal[:, i]).all()]
    sources = [i for i in weights if i not in missing][:2]
    if not missing or len(sources) < 2:
        return signal
    sums = np.array([weights[i] for i in missing]) @ np.linalg.inv([weights[i] for i in sources])
    signal = signal.copy()
    signal[:, missing] = signal[:, sources] @ sums.T
    return signal
