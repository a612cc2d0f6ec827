"""The first stage of a reading: name a recording's leads, and choose those for the beats and for a classifier."""

from dataclasses import dataclass, field, replace

import numpy as np

from ecgjax.data.checks import amplitude_of, is_other_unit
from ecgjax.data.leads import is_other_lead
from ecgjax.errors import EcgjaxError, listing, option
from ecgjax.io.derived_leads import (
    in_columns,
    independent_columns,
    named_by_sums,
    renamed,
    with_derived_leads,
    with_limb_leads,
)
from ecgjax.io.ecg_likeness import UNLIKELY, ecg_likeness, likely_ecgs
from ecgjax.io.leads import (
    TWELVE_LEADS,
    NoLead,
    are_unnamed,
    find_lead,
    is_ecg,
    is_other,
    is_standard_lead,
    require_lead,
)
from ecgjax.io.recording import NO_UNIT, Recording
from ecgjax.io.stored_signal import mapped, pieces
from ecgjax.io.wfdb import Annotations
from ecgjax.reading.beats.detector import Detector
from ecgjax.reading.beats.loading import detector_of
from ecgjax.reading.resting import LONGEST_SECONDS, RestingEcg, resting_ecg
from ecgjax.reading.statements import gives_statements
from ecgjax.runs.stored import StoredRun

_SHORTEST_SECONDS, _TRIAL_SECONDS, _MOST_LEADS = 0.5, 300, 12
# At each moment of a resting ECG, so many clear leads are read: on validation records, eight did no better.
_AT_ONCE, _PREFERRED = 3, ("II", "V1", "V5")
_NO_COVARIATES = np.empty((1, 0), np.float32)


@dataclass(frozen=True, eq=False)
class Leads:
    """One recording as the networks take it: the leads `for_beats`, the best first, and those `for_model`.

    For a detector the two are the same. `covariates` are coded, and `ecg` is there for a resting ECG.
    `annotations` are the user's own beats, if they are to take the place of the detector's.
    """

    for_beats: Recording
    for_model: Recording
    covariates: np.ndarray = field(default_factory=lambda: _NO_COVARIATES)
    ecg: RestingEcg | None = None
    annotations: Annotations | None = None

    @property
    def is_short(self) -> bool:
        """Whether the recording may be read in a batch with others."""
        return len(self.for_beats.signal) <= LONGEST_SECONDS * self.for_beats.fs


def leads_of(run: StoredRun, recording: Recording, where: object, is_chosen: bool, covariates: np.ndarray) -> Leads:
    """Choose the leads for a run, or refuse the recording. `is_chosen` says that the user named its one lead."""
    spec = run.manifest.spec
    recording = named_by_sums(recording) if run.is_detector or all(map(is_standard_lead, spec.leads)) else recording
    if are_unnamed(names := recording.leads) and names != spec.leads and len(names) == len(spec.leads) > 1:
        recording = renamed(recording, spec.leads, "")
    ecg = resting_ecg(recording) if run.is_detector or spec.optional_leads else None
    if spec.optional_leads:
        chosen = _leads_at_hand(recording, spec.leads, where)
    elif len(spec.leads) > 1:
        chosen = _all_leads(with_derived_leads(recording, spec.leads), spec.leads, where)
    else:
        chosen = _one_lead_first(run, with_derived_leads(recording, spec.leads), ecg, where, is_chosen)
    _require_own_lead_and_length(run, chosen, where, is_chosen)
    if not (ecg and not ecg.is_excerpt and gives_statements(run)):  # statements are judged at every likely scale
        chosen = _in_own_unit(run, chosen, where, of_most_leads=ecg is not None)
    leads = replace(given_leads(run, chosen), covariates=covariates, ecg=ecg)
    if not run.is_detector and (columns := _resting_columns(chosen, ecg, "II")):
        return replace(leads, for_beats=_only(chosen, columns))
    return leads


def given_leads(run: StoredRun, recording: Recording) -> Leads:
    """The leads of a recording that has just the run's own. A classifier's beats are found in II, or in its first."""
    return Leads(recording if run.is_detector else _only(recording, [find_lead(recording.leads, "II") or 0]), recording)


def checked_leads(run: StoredRun, leads: Leads, ecg: RestingEcg | None) -> Leads:
    """The leads after a resting ECG's checks: restored for the page, and without the faulty ones for a classifier."""
    if not ecg or not ecg.leads or ecg.is_excerpt:
        return leads
    margins = (ecg.start, len(leads.for_model.signal) - ecg.start - len(ecg.signal)), (0, 0)
    signal = ecg.signal / np.float32(1 if gives_statements(run) else ecg.gain)  # others learned the files' own scale
    true = replace(leads.for_model, signal=np.pad(signal, margins, "edge"), leads=TWELVE_LEADS)
    shown, for_model = leads.for_beats, _only(true, [TWELVE_LEADS.index(lead) for lead in ecg.leads])
    if ecg.is_restored:
        restored = in_columns(for_model, shown.leads)
        shown = replace(shown, signal=np.where(np.isnan(restored + shown.signal), shown.signal, restored))
    return replace(leads, for_beats=shown, for_model=for_model, ecg=ecg)


def _only(recording: Recording, columns: list[int], *warnings: str) -> Recording:
    signal = recording.signal if columns == list(range(len(recording.leads))) else recording.signal[:, columns]
    leads = tuple(recording.leads[i] for i in columns)
    return replace(recording, signal=signal, leads=leads, warnings=(*recording.warnings, *warnings))


def _all_leads(recording: Recording, leads: tuple[str, ...], where: object) -> Recording:
    """Take all leads of a model of several, by name and in the model's order."""
    if absent := [lead for lead in leads if find_lead(recording.leads, lead) is None]:
        raise EcgjaxError(f"{where} is missing the model's leads {listing(absent)}. It has {listing(recording.leads)}.")
    return _only(recording, [require_lead(recording.leads, lead, where) for lead in leads])


def _one_lead_first(
    run: StoredRun, recording: Recording, ecg: RestingEcg | None, where: object, is_chosen: bool
) -> Recording:
    """Choose the lead for a model of one: the model's own, or another if that is missing or unreadable.

    A detector gets further leads behind it.
    """
    names, wanted, warnings = recording.leads, run.manifest.leads[0], []
    own = find_lead(names, wanted)
    if not (columns := _resting_columns(recording, ecg, wanted)):
        first = _best_lead(recording, own, detector_of(run), where)
        columns = [first, *(_other_leads(recording, first) if run.is_detector else ())]
    taken = names[columns[0]]
    # The only channel of a file that names no lead may well be the model's own.
    if columns[0] != own and (len(names) > 1 or is_standard_lead(taken) or is_other(taken)):
        cause = "was not chosen" if is_chosen else "is missing" if own is None else "is unreadable"
        warnings.append(f"The model's lead {wanted} {cause}. Lead {taken} was used.")
    if not is_ecg(taken) and ecg_likeness(recording.signal[:, columns[0]], recording.fs) < UNLIKELY:
        warnings.append(f"Neither by its name nor by its signal is {taken} an ECG. Check the file.")
    return _only(recording, columns, *warnings)


def _resting_columns(recording: Recording, ecg: RestingEcg | None, wanted: str) -> list[int]:
    """A short resting ECG's clear leads, `wanted` first, that cover each moment `_AT_ONCE` times; or none."""
    if ecg is None or ecg.is_excerpt or len(clear := ecg.clear) < _AT_ONCE:
        return []
    columns, covered = [], np.zeros(len(ecg.live), int)
    own = [lead for lead in ecg.recorded_leads if find_lead([lead], wanted) is not None]
    first = own[0] if own else min(clear, key=lambda lead: find_lead(recording.leads, lead) or 0)
    usual = [lead for lead in _PREFERRED if lead in clear]
    for lead in dict.fromkeys([first if first in clear else clear[0], *usual, *clear]):
        live, column = ecg.live[:, TWELVE_LEADS.index(lead)], find_lead(recording.leads, lead)
        if column is not None and (live & (covered < _AT_ONCE)).sum() > ecg.fs:
            columns.append(column)
            covered += live
    return columns


def _require_own_lead_and_length(run: StoredRun, recording: Recording, where: object, is_chosen: bool) -> None:
    spec, taken, seconds = run.manifest.spec, recording.leads[0], len(recording.signal) / recording.fs
    needed = max(spec.windowing.shortest(spec), 2) / sampling_rate(run)
    needed = _SHORTEST_SECONDS if labels_beats(run) else needed
    if seconds < needed * 0.999:
        raise EcgjaxError(f"{where} lasts {seconds:.3g} s, which is too short: this model needs {needed:.3g} s.")
    may_differ = is_chosen or spec.windowing.any_lead or spec.windowing.unit == "beat"
    if not may_differ and is_other_lead(taken, spec.leads, run.config.data.fallback_leads):
        raise NoLead(
            f"{where} has no readable lead {spec.leads[0]}, which {run.name} was trained on. To label another lead "
            f"all the same, choose it with {option('lead', taken)}."
        )


def _in_own_unit(run: StoredRun, recording: Recording, where: object, of_most_leads: bool) -> Recording:
    """Refuse another unit than a model of voltages learned. With `of_most_leads`, single leads are checked later."""
    spec, usual = run.manifest.spec, run.manifest.amplitude
    if usual:
        sizes = amplitude_of(_trial(recording).T[..., None])
        if is_other_unit(size := np.median(sizes) if of_most_leads else sizes.max(), usual):
            raise EcgjaxError(
                f"{where} is in another unit, or holds no ECG: it is about {size / usual:,.4g} times as large as "
                f"the records that {run.name} was trained on. State its unit, as in {option('unit', 'uV')}."
            )
    is_assumed = not (recording.calibrated or spec.windowing.scales_itself or spec.standardize)
    return replace(recording, warnings=recording.warnings + (NO_UNIT,) * is_assumed)


def labels_beats(run: StoredRun) -> bool:
    return run.is_detector or run.manifest.spec.windowing.unit == "beat"


def sampling_rate(run: StoredRun) -> float:
    """The rate at which a run's model reads. Without one, it cannot label a recording."""
    if run.manifest.spec.fs is None:
        raise EcgjaxError(f"{run.path} was trained on a table of unknown sampling rate. Train it with data.fs.")
    return run.manifest.spec.fs


def _trial(recording: Recording) -> np.ndarray:
    """Cut some minutes from the middle of a recording's signal."""
    length = round(_TRIAL_SECONDS * recording.fs)
    start = max(0, (len(recording.signal) - length) // 2)
    return np.asarray(recording.signal[start : start + length])


def _leads_at_hand(recording: Recording, leads: tuple[str, ...], where: object) -> Recording:
    """Take the leads for a model with optional leads: those with a signal, and the limb leads that follow from them."""
    signal = mapped(recording.signal, lambda x: in_columns(replace(recording, signal=x), leads))
    extremes = np.array([(np.fmin.reduce(x), np.fmax.reduce(x)) for x in pieces(signal)])
    live = np.fmax.reduce(extremes[:, 1]) > np.fmin.reduce(extremes[:, 0])
    signal = mapped(signal, lambda x: with_limb_leads(np.where(live, x, np.float32(np.nan)), leads))
    at_hand = np.isfinite(with_limb_leads(np.where(live, 1.0, np.nan)[None], leads)[0])
    if not len(columns := np.flatnonzero(at_hand)):
        raise NoLead(f"{where} has a signal in none of the leads {listing(leads)}. It has {listing(recording.leads)}.")
    return replace(recording, signal=signal[:, columns], leads=tuple(leads[i] for i in columns))


def _other_leads(recording: Recording, first: int) -> list[int]:
    """The ECG channels other than the `first`, without those that only repeat leads I and II."""
    likely = likely_ecgs(recording.signal, recording.fs, recording.leads)
    independent = independent_columns(recording.leads)
    return [i for i in likely if i != first and i in independent][: _MOST_LEADS - 1]


def _best_lead(recording: Recording, own: int | None, detector: Detector, where: object) -> int:
    """The model's own lead, or else the first ECG, unless another is readable for twice as long."""
    names = recording.leads
    if len(names) == 1:
        return 0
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
