"""From the records of one data set or several to a labelled `Dataset`."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.data.auxiliary import median_beat_target
from ecgjax.data.dataset import Dataset, InputSpec, digests_of
from ecgjax.data.labels import Offered, joint_target, labelled_examples
from ecgjax.data.leads import default_leads, is_other_lead, lead_columns, shared_leads, with_zeros_for_missing
from ecgjax.data.windowing import windowing_named
from ecgjax.datasets import dataset_info, each_dataset, target_names
from ecgjax.datasets.dense_labels import NOISE, RHYTHM, SIGNAL_TARGETS
from ecgjax.datasets.doubts import ASSUMED_RATE, doubt
from ecgjax.datasets.labelled_record import LabelledRecord, LabelSet
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.derived_leads import in_columns, with_derived_leads
from ecgjax.io.leads import are_unnamed, find_lead, require_lead
from ecgjax.io.recording import Recording
from ecgjax.targets import MEDIAN_BEAT, Target
from ecgjax.terminal import held_back, log

# Takes the examples of one record after another, and joins them.
Join = Callable[[Iterator[Dataset]], Dataset]
_MOST_NAMED_FAULTS = 50
# A public data set does without one damaged record, or up to this fraction. More is a broken copy.
_MOST_DAMAGED = 0.05


def dataset_of_records(data: DataSettings, join: Join) -> Dataset:
    leads = data.leads
    while True:
        reading = _Reading(data, leads)
        try:
            dataset = join(reading.examples())
        except _FewerLeads as fewer:
            leads = fewer.leads
            continue
        return replace(
            dataset,
            fingerprint=reading.digest.hexdigest(),
            names_patients=reading.names_patients,
            left_out=reading.left_out,
            rateless=reading.warnings.get(ASSUMED_RATE, ()),
        )


def label_sets_of(data: DataSettings) -> Offered:
    """One data set's label set for each of the run's targets that it labels."""
    info = dataset_info(data)
    with info.opened(data) as folder:
        label_sets = info.own_labels(folder, data) if info.own_labels else info.label_sets
    return {label_set.name: label_set for label_set in label_sets if label_set.name in data.targets}


def records_of(data: DataSettings) -> Iterator[LabelledRecord | EcgjaxError]:
    info = dataset_info(data)
    assert info.records is not None
    with info.opened(data) as folder:
        yield from info.records(folder, data)


def records_again(data: DataSettings, names: Iterable[str] | None = None) -> Iterator[LabelledRecord]:
    """The records of one data set, or those named, which were read before and gave their warnings then."""
    records = records_of(data if names is None else data.model_copy(update={"records": tuple(names)}))
    while True:
        with held_back():  # around the reading alone, and not around the caller's work
            record = next(records, None)
        if record is None:
            return
        if isinstance(record, LabelledRecord):
            yield record
        elif not dataset_info(data).is_public:
            raise record


class _FewerLeads(Exception):
    """A record lacks some of the leads that the first one suggested, so reading starts again with the rest."""

    def __init__(self, leads: tuple[str, ...]) -> None:
        self.leads = leads


class _Reading:
    """One pass over all records. Where the config leaves the rate or the leads open, the first record decides."""

    def __init__(self, data: DataSettings, leads: tuple[str, ...]) -> None:
        self.data, self.leads, self.sources = data, leads, each_dataset(data)
        self.offered = {name: label_sets_of(settings) for name, settings in self.sources.items()}
        self.labelled = {
            name: joint_target(name, self._sets(name, False), self._sets(name, True))
            for name in target_names(data)
            if name != MEDIAN_BEAT
        }
        self.spec: InputSpec | None = None
        self.digest, self.names_patients = hashlib.sha256(), True
        self.faults: list[str] = []
        self.left_out: list[str] = []
        self.other_leads: list[str] = []
        self.stated_rates: set[int] = set()
        self.warnings: dict[str, list[str]] = defaultdict(list)

    def examples(self) -> Iterator[Dataset]:
        for name, settings in self.sources.items():
            count = 0
            for examples in self._of_dataset(name, settings):
                count += len(examples)
                yield examples
            if not count and not self.faults:
                raise EcgjaxError(f"the {name} data gives no labelled example. Check data.window and data.labels.")
        if self.faults:
            more = len(self.faults) - _MOST_NAMED_FAULTS
            lines = self.faults[:_MOST_NAMED_FAULTS] + [f"and {more:,} more."] * (more > 0)
            heading = f"{len(self.faults):,} files cannot be used. Mend them, or leave them out:"
            raise EcgjaxError("\n  ".join([heading, *lines]) if len(self.faults) > 1 else lines[0])
        for warning, records in self.warnings.items():
            log.warning("Record %s: %s", listing(records, 6), warning)
        if self.left_out:
            log.warning("Left out %d of the records: %s", len(self.left_out), " ".join(self.left_out[:6]))
        if self.spec and self.other_leads:
            doubt(
                f"these records have no lead {self.spec.leads[0]}: {listing(self.other_leads, 12)}. Leave them out, or "
                "name the leads that may stand in with data.fallback_leads."
            )
        if ASSUMED_RATE in self.warnings and self.stated_rates - {round(self.data.fs or 0)}:
            doubt(
                f"these records state no sampling rate, and others have another than data.fs: "
                f"{listing(self.warnings[ASSUMED_RATE], 12)}. Give theirs in a column fs of the labels."
            )
        if self.spec and dataset_info(self.data).all_leads:
            log.info("Leads: %s, at %g Hz.", listing(self.spec.leads), self.spec.fs)

    @cached_property
    def targets(self) -> list[Target]:
        """All targets. The median beat's quantities depend on the leads, which the first record may decide."""
        assert self.spec is not None
        return [self.labelled.get(name) or median_beat_target(self.spec.leads) for name in target_names(self.data)]

    def _sets(self, target: str, own: bool) -> list[LabelSet]:
        names = [name for name, settings in self.sources.items() if bool(dataset_info(settings).own_labels) == own]
        found = [self.offered[name][target] for name in names if target in self.offered[name]]
        # A detector has all its targets, also if only its augmented excerpts teach one.
        is_detector = not own and target_names(self.data) == SIGNAL_TARGETS
        return found or [each for each in (RHYTHM, NOISE) if is_detector and each.name == target]

    def _of_dataset(self, name: str, data: DataSettings) -> Iterator[Dataset]:
        """The records of a further data set are known as `SECTION/RECORD`, and so are its patients."""
        prefix, count, fell_back, damaged = f"{name}/" * (name != self.data.name), 0, [], []
        # A further data set that names no leads is asked for those of the run. One of them may be any ECG.
        inherits = self.spec is not None and not data.leads
        any_lead = dataset_info(data).any_lead or inherits or (windowing_named(data.cut).any_lead and not data.leads)
        asked = data.model_copy(update={"leads": self.spec.leads}) if self.spec and inherits else data
        for record in records_of(asked):
            if isinstance(record, EcgjaxError):
                damaged.append(str(record))
                continue
            self.names_patients &= record.patient is not None
            record = replace(record, name=prefix + record.name, patient=prefix + (record.patient or record.name))
            recording, count = record.recording, count + 1
            spec = self._spec(recording, data)
            leads = data.leads or spec.leads
            recording = with_derived_leads(recording, leads)
            try:
                signal = self._signal(replace(record, recording=recording), leads, data.fallback_leads, any_lead)
            except EcgjaxError as error:
                self.faults.append(str(error))
                continue
            if not spec.optional_leads and any(find_lead(recording.leads, lead) is None for lead in leads):
                fell_back.append(record.name)
            examples = labelled_examples(record, signal, spec, self.targets, self.offered[name])
            self._note(record, recording.warnings, examples)
            yield replace(
                examples,
                sources=np.array([name]),
                digests=digests_of([record.recording.signal]),
                columns={heading: np.array([cell]) for heading, cell in record.columns.items()},
            )
        is_spared = dataset_info(data).is_public and count and len(damaged) <= max(1, _MOST_DAMAGED * count)
        (self.left_out if is_spared else self.faults).extend(damaged)
        if fell_back and data.leads:
            # A stand-in is for the odd record; where it serves them all, the lead's name is more likely a mistake.
            had_no_choice = dataset_info(data).any_lead and len(recording.leads) == len(data.leads)
            if len(fell_back) == count > 2 and not had_no_choice:
                require_lead(recording.leads, data.leads[0], f"data.leads: the {name} data")
            log.info("Took another lead than %s for %s.", listing(data.leads), listing(fell_back, 8))

    def _spec(self, recording: Recording, data: DataSettings) -> InputSpec:
        info = dataset_info(data)
        if self.spec is None:
            assert data.window is not None
            leads = self.leads or default_leads(recording, info.all_leads)
            standardize = data.standardize and not windowing_named(data.cut).scales_itself
            self.spec = InputSpec(
                data.fs or recording.fs, leads, data.window, data.cut, standardize, (), data.optional_leads
            )
        leads = self.spec.leads
        if not data.leads and not self.data.leads and len(leads) > 1:
            shared = shared_leads(with_derived_leads(recording, leads), leads)
            if shared != leads:
                raise _FewerLeads(shared)
        if len(data.leads or leads) != len(leads):
            raise EcgjaxError(f"data.sources: {data.name} has {len(data.leads)} leads, but the run has {len(leads)}.")
        return self.spec

    def _signal(
        self, record: LabelledRecord, leads: tuple[str, ...], fallbacks: tuple[str, ...], any_lead: bool
    ) -> np.ndarray:
        recording = record.recording
        if self.data.optional_leads and not are_unnamed(recording.leads):
            signal = with_zeros_for_missing(in_columns(recording, leads), leads, f"record {record.name}")
            if lacking := [lead for lead, x in zip(leads, signal.T, strict=True) if not x.any()]:
                self.warnings[f"It lacks the leads {listing(lacking, 12)}, which are read as zeros."].append(
                    record.name
                )
            return signal
        columns = lead_columns(recording, leads, fallbacks, any_lead, f"record {record.name}")
        signal, taken = recording.signal[:, columns], recording.leads[columns[0]]
        if any_lead and np.isnan(signal).all():
            raise EcgjaxError(f"record {record.name} has no samples in lead {taken}.")
        if is_other_lead(taken, leads, fallbacks) and not windowing_named(self.data.cut).any_lead:
            self.other_leads.append(f"{record.name} (only {taken})")
        return signal

    def _note(self, record: LabelledRecord, warnings: tuple[str, ...], examples: Dataset) -> None:
        spec, recording = examples.spec, record.recording
        for warning in warnings:
            self.warnings[warning].append(record.name)
        if not (recording.calibrated or spec.standardize or spec.windowing.scales_itself):
            self.warnings["It names no unit, so its values were taken as mV."].append(record.name)
        if not len(examples) and record.labels:
            self.left_out.append(f"{record.name} gives no example: it is too short, or has gaps.")
        if ASSUMED_RATE not in warnings:
            self.stated_rates.add(round(recording.fs))
        # The samples as read: resampled ones, and median beats, differ in their last bits from machine to machine.
        self.digest.update(record.name.encode(errors="replace"))
        labels = [values for name, values in examples.example_labels.items() if name != MEDIAN_BEAT]
        for array in (recording.signal, examples.index["sample"], *labels, *examples.position_labels.values()):
            self.digest.update(np.ascontiguousarray(array).data)
