"""Which channels of a recording a model reads."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ecgjax.data.checks import amplitude_of, is_other_unit
from ecgjax.data.dataset import InputSpec
from ecgjax.data.leads import is_other_lead
from ecgjax.errors import EcgjaxError, listing, option
from ecgjax.io.derived_leads import can_be_derived, in_columns, with_derived_leads, with_limb_leads
from ecgjax.io.ecg_likeness import UNLIKELY, ecg_likeness, likely_ecgs
from ecgjax.io.leads import NoLead, are_unnamed, find_lead, is_ecg, is_other, is_standard_lead
from ecgjax.io.recording import NO_UNIT, Recording
from ecgjax.io.stored_signal import mapped, pieces
from ecgjax.reading.beats.detector import Detector
from ecgjax.runs.stored import StoredRun

_TRIAL_SECONDS, _MOST_LEADS = 300, 12
_RESTING_LEADS = ("II", "V1", "V5")


def select_leads(
    recording: Recording,
    spec: InputSpec,
    detector: Detector,
    where: object,
    chosen_by_user: bool = False,
    is_clear: Mapping[str, bool] | None = None,
    with_others: bool = False,
) -> Recording:
    """The model's leads, by name and in its order. A model of one lead takes another where its own is missing.

    `is_clear` has what is known already of some leads, the best first. `with_others` puts all further ECG leads after
    that one, for the detector.
    """
    if spec.optional_leads:
        return _leads_at_hand(recording, spec.leads, where)
    recording = with_derived_leads(recording, spec.leads)
    names, warnings = recording.leads, list(recording.warnings)
    columns = [find_lead(names, lead) for lead in spec.leads]
    if len(columns) == 1:
        own = columns[0]
        judged = {i: clear for lead, clear in (is_clear or {}).items() if (i := find_lead(names, lead)) is not None}
        taken = _best_lead(recording, own, detector, where, judged)
        columns = [taken, *(_other_leads(recording, taken, judged) if with_others else ())]
        # The only channel of a file that names no lead may well be the model's own.
        if taken != own and (len(names) > 1 or is_standard_lead(names[0]) or is_other(names[0])):
            cause = "was not chosen" if chosen_by_user else "is missing" if own is None else "is unreadable"
            warnings.append(f"The model's lead {spec.leads[0]} {cause}. Lead {names[taken]} was used.")
        if not is_ecg(names[taken]) and ecg_likeness(recording.signal[:, taken], recording.fs) < UNLIKELY:
            warnings.append(f"Neither by its name nor by its signal is {names[taken]} an ECG. Check the file.")
    elif None in columns:
        if not are_unnamed(names) or len(names) != len(columns):
            absent = [lead for lead, column in zip(spec.leads, columns, strict=True) if column is None]
            raise EcgjaxError(f"{where} is missing the model's leads {listing(absent)}. It has {listing(names)}.")
        warnings.append(_in_order(spec.leads))
        columns = list(range(len(names)))
    if not recording.calibrated and not spec.windowing.scales_itself and not spec.standardize:
        warnings.append(NO_UNIT)
    chosen = [column for column in columns if column is not None]
    signal = recording.signal if chosen == list(range(len(names))) else recording.signal[:, chosen]
    return replace(recording, signal=signal, leads=tuple(names[i] for i in chosen), warnings=tuple(warnings))


def require_own_input(run: StoredRun, recording: Recording, where: object, lead_is_chosen: bool) -> None:
    """Refuse the leads that `select_leads` gave, if they are another lead or in another unit than the model learned."""
    spec, taken = run.manifest.spec, recording.leads[0]
    may_differ = lead_is_chosen or spec.windowing.any_lead or spec.windowing.unit == "beat"
    if not may_differ and is_other_lead(taken, spec.leads, run.config.data.fallback_leads):
        raise NoLead(
            f"{where} has no readable lead {spec.leads[0]}, which {run.name} was trained on. To label another lead "
            f"all the same, choose it with {option('lead', taken)}."
        )
    if (usual := run.manifest.amplitude) and is_other_unit(amplitude := amplitude_of(_trial(recording)), usual):
        raise EcgjaxError(
            f"{where} is in another unit, or holds no ECG: it is about {amplitude / usual:,.4g} times as large as "
            f"the records that {run.name} was trained on. Name its unit in the file, as in II [uV], or convert it."
        )


def _trial(recording: Recording) -> np.ndarray:
    """Some minutes from the middle of its signal."""
    length = round(_TRIAL_SECONDS * recording.fs)
    start = max(0, (len(recording.signal) - length) // 2)
    return np.asarray(recording.signal[start : start + length])


def named_in_order(recording: Recording, leads: tuple[str, ...]) -> Recording:
    """Give a model's names to as many leads that have none."""
    if not are_unnamed(recording.leads) or len(recording.leads) != len(leads):
        return recording
    return replace(recording, leads=leads, warnings=(*recording.warnings, _in_order(leads)))


def _in_order(leads: Sequence[str]) -> str:
    return f"The leads have no names, and were taken in the order {listing(leads)}."


def _leads_at_hand(recording: Recording, leads: tuple[str, ...], where: object) -> Recording:
    """For a model with optional leads: those that have a signal, and the limb leads that follow from them."""
    signal = mapped(recording.signal, lambda x: in_columns(replace(recording, signal=x), leads))
    extremes = np.array([(np.fmin.reduce(x), np.fmax.reduce(x)) for x in pieces(signal)])
    live = np.fmax.reduce(extremes[:, 1]) > np.fmin.reduce(extremes[:, 0])
    signal = mapped(signal, lambda x: with_limb_leads(np.where(live, x, np.float32(np.nan)), leads))
    at_hand = np.isfinite(with_limb_leads(np.where(live, 1.0, np.nan)[None], leads)[0])
    if not len(columns := np.flatnonzero(at_hand)):
        raise NoLead(f"{where} has a signal in none of the leads {listing(leads)}. It has {listing(recording.leads)}.")
    warnings = recording.warnings + (NO_UNIT,) * (not recording.calibrated)
    return replace(recording, signal=signal[:, columns], leads=tuple(leads[i] for i in columns), warnings=warnings)


def _other_leads(recording: Recording, first: int, judged: dict[int, bool]) -> list[int]:
    """The ECG channels but the `first`, and but those that only repeat leads I and II.

    A resting ECG with three clear leads needs no more: on validation records, eight did no better.
    """
    names, clear = recording.leads, [i for i in judged if judged[i] and i != first]
    if len(clear) >= len(_RESTING_LEADS) - 1 and judged.get(first):
        usual = [i for lead in _RESTING_LEADS if (i := find_lead(names, lead)) in clear]
        return list(dict.fromkeys([*usual, *clear]))[: len(_RESTING_LEADS) - 1]
    has_both = None not in (find_lead(names, "I"), find_lead(names, "II"))
    likely = likely_ecgs(recording.signal, recording.fs, names)
    return [i for i in likely if i != first and not (has_both and can_be_derived(names[i]))][: _MOST_LEADS - 1]


def _best_lead(
    recording: Recording, own: int | None, detector: Detector, where: object, judged: dict[int, bool]
) -> int:
    """The model's own lead, or else the first ECG, unless another is clearer, or readable for twice as long."""
    names = recording.leads
    if len(names) == 1:
        return 0
    if any(judged.values()) and (first := min(judged) if own is None else own) in judged:
        return first if judged[first] else next(iter(judged))
    likely = likely_ecgs(recording.signal, recording.fs, names)
    candidates = sorted(dict.fromkeys(likely + ([] if own is None else [own])), key=lambda i: i != own)
    if not candidates:
        raise NoLead(
            f"{where} has no channel that is named like an ECG: {listing(names)}. Choose with {option('lead')}."
        )
    trial, readable = _trial(recording), []
    for column in candidates:
        readable.append(1 - np.diff(detector(trial[:, column], recording.fs).unreadable.spans).sum() / len(trial))
        if readable[0] > 0.5:
            break
    return candidates[int(np.argmax(readable))] if max(readable) > 2 * readable[0] else candidates[0]
