"""Which channels of a record become the leads of its examples."""

from collections.abc import Sequence

import numpy as np

from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.derived_leads import with_limb_leads
from ecgjax.io.ecg_likeness import likely_ecgs
from ecgjax.io.leads import are_unnamed, find_lead, is_ecg, is_standard_lead, require_lead
from ecgjax.io.recording import Recording


def default_leads(recording: Recording, all_leads: bool) -> tuple[str, ...]:
    """The leads of a config that names none, by its first record."""
    names = recording.leads
    if all_leads and are_unnamed(names) and len(names) > 2:
        return names
    likely = [names[i] for i in likely_ecgs(recording.signal, recording.fs, names)] or [names[0]]
    return tuple(likely if all_leads and is_ecg(likely[0]) else likely[:1])


def lead_columns(
    recording: Recording, leads: Sequence[str], fallbacks: Sequence[str], any_lead: bool, where: str
) -> list[int]:
    """The channel for each of `leads`. A fallback stands in for a missing one, and with `any_lead` any ECG does."""
    names, columns = recording.leads, []
    if any_lead and are_unnamed(names) and len(names) == len(leads):
        return list(range(len(names)))
    for lead in leads:
        found = [column for name in (lead, *fallbacks) if (column := find_lead(names, name)) is not None]
        # An unnamed channel of one file need not be what it is in another.
        if any_lead and len(leads) == 1 and (not found or are_unnamed(leads)):
            found = likely_ecgs(recording.signal, recording.fs, names)
        columns.append(found[0] if found else require_lead(names, lead, where))
    return columns


def is_other_lead(taken: str, leads: Sequence[str], fallbacks: Sequence[str]) -> bool:
    """Whether the channel that was `taken` for a model's one lead is known to be another, and is no fallback."""
    are_known = len(leads) == 1 and is_standard_lead(taken) and is_standard_lead(leads[0])
    return are_known and find_lead([*leads, *fallbacks], taken) is None


def shared_leads(recording: Recording, leads: tuple[str, ...]) -> tuple[str, ...]:
    """Keep the `leads` that the recording has too, or else just the first."""
    if are_unnamed(recording.leads) and len(recording.leads) == len(leads):
        return leads
    return tuple(lead for lead in leads if find_lead(recording.leads, lead) is not None) or leads[:1]


def with_zeros_for_missing(signal: np.ndarray, leads: Sequence[str], where: object) -> np.ndarray:
    """Fill missing leads with zeros, for a model with optional leads.

    A lead of NaN is missing, unless two limb leads give it.
    """
    signal = with_limb_leads(signal, leads)
    missing = np.isnan(signal).all(0)
    if missing.all():
        raise EcgjaxError(f"{where} has none of the leads {listing(leads, 12)}.")
    return np.where(missing, np.float32(0), signal) if missing.any() else signal
