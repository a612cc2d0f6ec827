"""Cut some records of a data set into labelled examples. Any process can read such a piece."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ecgjax.data.dataset import Dataset, InputSpec, digests_of
from ecgjax.data.joining import concatenate
from ecgjax.data.labels import Offered, labelled_examples
from ecgjax.data.leads import is_other_lead, lead_columns, shared_leads, with_zeros_for_missing
from ecgjax.datasets.doubts import ASSUMED_RATE
from ecgjax.datasets.labelled_record import LabelledRecord, Unread
from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.derived_leads import in_columns, with_derived_leads
from ecgjax.io.leads import are_unnamed, find_lead
from ecgjax.io.recording import Recording
from ecgjax.targets import MEDIAN_BEAT, Target
from ecgjax.terminal import held_back


@dataclass
class Notes:
    """What reading some records found, beside their examples. All are lists, so that notes join and store simply."""

    # Why a record could not be read, why one that was read cannot be used, and why one gave no example.
    damaged: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    # The records in which another lead stood in, and of those the ones in which that is known to be wrong.
    fell_back: list[str] = field(default_factory=list)
    other_leads: list[str] = field(default_factory=list)
    # The text and the record of each warning, and the level and the text of each message that a reader logged.
    warnings: list[tuple[str, str]] = field(default_factory=list)
    messages: list[tuple[int, str]] = field(default_factory=list)
    # For each record that was read.
    patients: list[str | None] = field(default_factory=list)
    rates: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    stated_rates: list[int] = field(default_factory=list)
    classes: list[str] = field(default_factory=list)
    # The leads of each record that lacks one of the run's.
    lacking_leads: list[tuple[str, ...]] = field(default_factory=list)

    def add(self, other: "Notes") -> None:
        for name, items in vars(other).items():
            getattr(self, name).extend(items)


class Piece(NamedTuple):
    """`examples` is None where no record could be used."""

    examples: Dataset | None
    notes: Notes


class FewerLeads(Exception):
    """A record lacks some of the leads that the first one suggested, so reading starts again with the rest."""


@dataclass(frozen=True, eq=False)
class Cutter:
    """How the records of one data set become examples. Their names and patients get the `prefix`.

    `leads` are this data set's names for those of the input spec. With `any_lead`, any ECG may stand in for one, and
    with `may_narrow` the run does without a lead that some record lacks.
    """

    source: str
    prefix: str
    spec: InputSpec
    targets: tuple[Target, ...]
    offered: Offered
    leads: tuple[str, ...]
    fallbacks: tuple[str, ...]
    any_lead: bool
    may_narrow: bool

    def piece(self, records: Sequence[Unread]) -> Piece:
        notes = Notes()
        with held_back() as notes.messages:
            parts = [examples for read in records if (examples := self._read(read, notes)) is not None]
        return Piece(concatenate(parts) if parts else None, notes)

    def _read(self, read: Unread, notes: Notes) -> Dataset | None:
        try:
            record = read()
        except EcgjaxError as error:
            notes.damaged.append(str(error))
            return None
        return self.examples(record, notes) if record else None

    def examples(self, record: LabelledRecord, notes: Notes) -> Dataset | None:
        """The examples of one record, or None if it has a fault. What is found on the way is added to `notes`."""
        _survey(record, notes)
        name, spec = self.prefix + record.name, self.spec
        recording = with_derived_leads(record.recording, self.leads)
        if self.may_narrow and (shared := shared_leads(recording, spec.leads)) != spec.leads:
            raise FewerLeads(*shared)
        try:
            signal = self._signal(recording, name, notes)
        except EcgjaxError as error:
            notes.faults.append(str(error))
            return None
        record = replace(record, name=name, patient=self.prefix + (record.patient or record.name))
        examples = labelled_examples(record, signal, spec, self.targets, self.offered)
        notes.warnings += [(warning, name) for warning in recording.warnings]
        if not (recording.calibrated or spec.standardize or spec.windowing.scales_itself):
            notes.warnings.append(("It names no unit, so its values were taken as mV.", name))
        if not len(examples) and record.labels:
            notes.left_out.append(f"{name} gives no example: it is too short, or has gaps.")
        digest = digests_of([record.recording.signal])
        return replace(
            examples,
            sources=np.array([self.source]),
            digests=digest,
            contents=digests_of([digests_of([name, digest, *exact_labels(examples)])]),
            columns={heading: np.array([cell]) for heading, cell in record.columns.items()},
        )

    def _signal(self, recording: Recording, name: str, notes: Notes) -> np.ndarray:
        """`[time, leads]` of the channels that the run reads."""
        leads = self.leads
        if self.spec.optional_leads and not are_unnamed(recording.leads):
            signal = with_zeros_for_missing(in_columns(recording, leads), leads, f"record {name}")
            if lacking := [leads[column] for column in np.flatnonzero(~signal.any(0))]:
                notes.warnings.append((f"It lacks the leads {listing(lacking, 12)}, which are read as zeros.", name))
            return signal
        columns = lead_columns(recording, leads, self.fallbacks, self.any_lead, f"record {name}")
        signal, taken = recording.signal.take(columns, 1), recording.leads[columns[0]]
        if self.any_lead and np.isnan(signal).all():
            raise EcgjaxError(f"record {name} has no samples in lead {taken}.")
        if is_other_lead(taken, leads, self.fallbacks) and not self.spec.windowing.any_lead:
            notes.other_leads.append(f"{name} (only {taken})")
        if not self.spec.optional_leads and any(find_lead(recording.leads, lead) is None for lead in leads):
            notes.fell_back.append(name)
            notes.lacking_leads.append(recording.leads)
        return signal


def exact_labels(examples: Dataset) -> list[np.ndarray]:
    """The places and labels of examples, without median beats, whose last bits differ from machine to machine."""
    labels = [values for name, values in examples.example_labels.items() if name != MEDIAN_BEAT]
    return [examples.index["sample"], *labels, *examples.position_labels.values()]


def _survey(record: LabelledRecord, notes: Notes) -> None:
    recording = record.recording
    notes.patients.append(record.patient)
    notes.rates.append(round(recording.fs, 2))
    notes.seconds.append(len(recording.signal) / recording.fs)
    notes.classes += [label for labels in record.labels.values() for label in labels if isinstance(label, str)]
    if ASSUMED_RATE not in recording.warnings:
        notes.stated_rates.append(round(recording.fs))
