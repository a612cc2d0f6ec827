"""From the records of one data set or several to a labelled `Dataset`, piece by piece."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, NoReturn

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.data.auxiliary import median_beat_target
from ecgjax.data.dataset import Dataset, InputSpec
from ecgjax.data.joining import concatenate, join_all_but_series
from ecgjax.data.journal import Journal
from ecgjax.data.labels import Offered, joint_target
from ecgjax.data.leads import default_leads
from ecgjax.data.pieces import Cutter, FewerLeads, Notes, Piece
from ecgjax.data.windowing import windowing_named
from ecgjax.datasets import dataset_info, each_dataset, target_names
from ecgjax.datasets.dense_labels import NOISE, RHYTHM, SIGNAL_TARGETS
from ecgjax.datasets.doubts import ASSUMED_RATE, doubt
from ecgjax.datasets.labelled_record import LabelledRecord, LabelSet, Unread
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.leads import require_lead
from ecgjax.io.recording import Recording
from ecgjax.processes import in_processes
from ecgjax.targets import MEDIAN_BEAT, Target
from ecgjax.terminal import held_back, log, log_again, progress

_MOST_NAMED_FAULTS = 50
# A public data set does without one damaged record, or up to this fraction. More is a broken copy.
_MOST_DAMAGED = 0.05
_WORKER_START_SECONDS = 1.0


class Source(NamedTuple):
    """One data set of a run: its settings, its records, and how they are cut."""

    settings: DataSettings
    records: list[Unread]
    cutter: Cutter


def dataset_of_records(data: DataSettings, journal: Journal | None = None, share: slice = slice(None)) -> Dataset:
    """Read a `share` of each data set's records. With a `journal`, that is done on all cores, and it keeps the series.

    Where the config leaves the rate or the leads open, the first record decides.
    """
    leads = journal.leads if journal and not data.leads else data.leads
    while True:
        try:
            return _of_sources(sources_of(data, leads), journal, share)
        except FewerLeads as fewer:
            leads = fewer.args
            if journal:
                journal.clear()


def sources_of(data: DataSettings, leads: tuple[str, ...]) -> list[Source]:
    """The records of a further data set are known as `SECTION/RECORD`, and so are its patients."""
    data_sets = each_dataset(data)
    offered = {name: label_sets_of(settings) for name, settings in data_sets.items()}
    labelled = {name: _joint_target(name, data, offered) for name in target_names(data) if name != MEDIAN_BEAT}
    first = list(unread_records(data_sets[data.name]).values())
    spec = _input_spec(data, leads, first)
    targets = tuple(labelled.get(name) or median_beat_target(spec.leads) for name in target_names(data))
    sources = []
    for name, own in data_sets.items():
        if len(own.leads or spec.leads) != len(spec.leads):
            raise EcgjaxError(
                f"data.sources: {own.name} has {len(own.leads)} leads, but the run has {len(spec.leads)}."
            )
        is_further = name != data.name
        cutter = Cutter(
            name,
            f"{name}/" * is_further,
            spec,
            targets,
            offered[name],
            own.leads or spec.leads,
            own.fallback_leads,
            # A further data set that names no leads is asked for those of the run. One of them may be any ECG.
            any_lead=dataset_info(own).any_lead or (not own.leads and (is_further or spec.windowing.any_lead)),
            may_narrow=not own.leads and not data.leads and len(spec.leads) > 1,
        )
        asked = own.model_copy(update={"leads": cutter.leads})
        sources.append(Source(own, list(unread_records(asked).values()) if is_further else first, cutter))
    return sources


def label_sets_of(data: DataSettings) -> Offered:
    """One data set's label set for each of the run's targets that it labels."""
    info = dataset_info(data)
    with info.opened(data) as folder:
        label_sets = info.own_labels(folder, data) if info.own_labels else info.label_sets
    return {label_set.name: label_set for label_set in label_sets if label_set.name in data.targets}


def unread_records(data: DataSettings) -> dict[str, Unread]:
    info = dataset_info(data)
    assert info.records is not None
    with info.opened(data) as folder:
        return info.records(folder, data)


def records_again(data: DataSettings, names: Iterable[str] | None = None) -> Iterator[LabelledRecord]:
    """The records of one data set, or those named, which were read before and gave their warnings then."""
    with held_back():
        records = unread_records(data if names is None else data.model_copy(update={"records": tuple(names)}))
    for read in records.values():
        try:
            with held_back():  # around the reading alone, and not around the caller's work
                record = read()
        except EcgjaxError:
            if not dataset_info(data).is_public:
                raise
        else:
            yield from [record] if record else ()


def _joint_target(name: str, data: DataSettings, offered: dict[str, Offered]) -> Target:
    fixed: list[LabelSet] = []
    own: list[LabelSet] = []
    for source, settings in each_dataset(data).items():
        if name in offered[source]:
            (own if dataset_info(settings).own_labels else fixed).append(offered[source][name])
    # A detector has all its targets, also if only its augmented excerpts teach one.
    if not fixed and target_names(data) == SIGNAL_TARGETS:
        fixed = [each for each in (RHYTHM, NOISE) if each.name == name]
    return joint_target(name, fixed, own)


def _input_spec(data: DataSettings, leads: tuple[str, ...], records: list[Unread]) -> InputSpec:
    assert data.window is not None
    fs = data.fs
    if not (fs and leads):
        first = _first_recording(records, data)
        fs, leads = fs or first.fs, leads or default_leads(first, dataset_info(data).all_leads)
    standardize = data.standardize and not windowing_named(data.cut).scales_itself
    return InputSpec(fs, leads, data.window, data.cut, standardize, (), data.optional_leads)


def _first_recording(records: list[Unread], data: DataSettings) -> Recording:
    """Read the first recording that can be read, and keep it in its record's place so that it is not read twice."""
    faults = []
    for number, read in enumerate(records):
        try:
            record = read()
        except EcgjaxError as error:
            faults.append(str(error))
            continue
        if record:
            records[number] = lambda: record  # noqa: B023 - the loop ends here
            return record.recording
    _refuse(faults, data.name)


def _of_sources(sources: list[Source], journal: Journal | None, share: slice) -> Dataset:
    work: list[tuple[Cutter, list[Unread]]] = []
    for _, records, cutter in sources:
        own, size = records[share], journal.piece_size(cutter.source, len(records)) if journal else 1
        work += [(cutter, own[start : start + size]) for start in range(0, len(own), size)]
    saved = journal.saved if journal else []
    if done := sum(len(records) for _, records in work[: len(saved)]):
        with held_back(False):  # it is true of this load alone, so the cache must not repeat it
            log.info("Going on with the reading, after %s records.", f"{done:,}")
    left = work[len(saved) :]
    parts, notes = defaultdict[str, list[Dataset]](list), defaultdict[str, Notes](Notes)
    with (
        closing(in_processes(_piece, left, _WORKER_START_SECONDS, None if journal else 1)) as new,
        progress("reading", sum(len(records) for _, records in work)) as advance,
    ):
        pieces = chain(saved, map(journal.add, new) if journal else new)
        for (cutter, records), piece in zip(work, pieces, strict=True):
            parts[cutter.source] += [] if piece.examples is None else [piece.examples]
            notes[cutter.source].add(piece.notes)
            advance(len(records))
    found = Notes()
    for source in sources:
        found.add(_judged(source, notes[source.cutter.source]))
        if not any(map(len, parts[source.cutter.source])) and not found.faults:
            _refuse([], source.cutter.source)
    rateless = _report(found, sources[0])
    every = [part for source in sources for part in parts.pop(source.cutter.source)]
    dataset = join_all_but_series(every) if journal else concatenate(every)
    return replace(dataset, names_patients=None not in found.patients, left_out=found.left_out, rateless=rateless)


def _piece(work: tuple[Cutter, list[Unread]]) -> Piece:
    return work[0].piece(work[1])


def _judged(source: Source, notes: Notes) -> Notes:
    """Log what one data set holds, and decide whether its damaged records are faults or are left out."""
    data, info, count = source.settings, dataset_info(source.settings), len(notes.seconds)
    log_again(notes.messages)
    if count and info.has_files:
        _log_survey(notes)
    is_spared = info.is_public and count and len(notes.damaged) <= max(1, _MOST_DAMAGED * count)
    (notes.left_out if is_spared else notes.faults).extend(notes.damaged)
    if notes.fell_back and data.leads:
        # A stand-in is for the odd record; where it serves them all, the lead's name is more likely a mistake.
        had_no_choice = info.any_lead and len(notes.lacking_leads[-1]) == len(data.leads)
        if len(notes.fell_back) == count > 2 and not had_no_choice:
            require_lead(notes.lacking_leads[-1], data.leads[0], f"data.leads: the {source.cutter.source} data")
        log.info("Took another lead than %s for %s.", listing(data.leads), listing(notes.fell_back, 8))
    return notes


def _log_survey(notes: Notes) -> None:
    patients = set(notes.patients) - {None}
    whose = f"of {len(patients):,} patients" if patients else "whose patients are not named"
    shortest, median, longest = (f"{length:,.1f}" for length in np.quantile(notes.seconds, [0, 0.5, 1]))
    log.info("Found %s files %s.", f"{len(notes.seconds):,}", whose)
    if classes := Counter(notes.classes).most_common():
        log.info("Classes: %s.", listing(f"{name} ({count:,})" for name, count in classes))
    log.info("Lengths: %s to %s s, with a median of %s s.", shortest, longest, median)
    log.info("Rates: %s.", listing((f"{rate:g} Hz ({n:,})" for rate, n in Counter(notes.rates).most_common()), 6))


def _report(notes: Notes, first: Source) -> list[str]:
    """Raise the faults of all data sets, or else log their warnings. Returns the records that state no rate."""
    data, spec = first.settings, first.cutter.spec
    if notes.faults:
        _refuse(notes.faults, data.name)
    warned = defaultdict(list)
    for warning, record in notes.warnings:
        warned[warning].append(record)
    for warning, records in warned.items():
        log.warning("Record %s: %s", listing(records, 6), warning)
    if notes.left_out:
        log.warning("Left out %d of the records: %s", len(notes.left_out), " ".join(notes.left_out[:6]))
    if notes.other_leads:
        doubt(
            f"these records have no lead {spec.leads[0]}: {listing(notes.other_leads, 12)}. Leave them out, or "
            "name the leads that may stand in with data.fallback_leads."
        )
    if (rateless := warned[ASSUMED_RATE]) and set(notes.stated_rates) - {round(data.fs or 0)}:
        doubt(
            f"these records state no sampling rate, and others have another than data.fs: "
            f"{listing(rateless, 12)}. Give theirs in a column fs of the labels."
        )
    if dataset_info(data).all_leads:
        log.info("Leads: %s, at %g Hz.", listing(spec.leads), spec.fs)
    return rateless


def _refuse(faults: list[str], name: str) -> NoReturn:
    if not faults:
        raise EcgjaxError(f"the {name} data gives no labelled example. Check data.window and data.labels.")
    more = len(faults) - _MOST_NAMED_FAULTS
    lines = faults[:_MOST_NAMED_FAULTS] + [f"and {more:,} more."] * (more > 0)
    heading = f"{len(faults):,} files cannot be used. Mend them, or leave them out:"
    raise EcgjaxError("\n  ".join([heading, *lines]) if len(faults) > 1 else lines[0])
