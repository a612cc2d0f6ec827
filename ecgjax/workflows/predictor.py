"""From recordings to their predictions: read each, choose its leads, run the networks, and write the results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ecgjax.analysis.reasons.search import Reasons
from ecgjax.analysis.reasons.statements import statement_reasons
from ecgjax.data.covariates import Covariates, given_covariates
from ecgjax.data.dataset import digests_of
from ecgjax.errors import EcgjaxError, option
from ecgjax.io.files import plain
from ecgjax.io.folders import real_path, stem_of
from ecgjax.io.paths import PathLike, local_path
from ecgjax.io.read import open_recording
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb.in_memory import is_wfdb_record, name_of
from ecgjax.reading.beats.loading import DEFAULT_RUN, detector_of
from ecgjax.reading.classifier import Labelling, label_each, require_length
from ecgjax.reading.holter import hourly
from ecgjax.reading.intervals import intervals_ms, intervals_warnings
from ecgjax.reading.leads import named_in_order, require_own_input, select_leads
from ecgjax.reading.resting import RestingEcg, resting_ecg, without_faults
from ecgjax.reading.result import Reading, lead_warnings, read_each
from ecgjax.reading.statements import StatementReader, called_codes, gives_statements, reader_of, shipped_reader
from ecgjax.reading.summary import summarize
from ecgjax.reading.waves import wave_finder
from ecgjax.report.highlights import highlights
from ecgjax.report.prediction import prediction_page
from ecgjax.report.prediction_words import finding
from ecgjax.run import Run
from ecgjax.runs.stored import StoredRun, open_run, shipped_run
from ecgjax.workflows.earlier import origin
from ecgjax.workflows.prediction_files import ResultFiles, columns_of, has_hours

if TYPE_CHECKING:
    import wfdb

Source: TypeAlias = "Recording | PathLike | wfdb.Record"
# Raise this when the same models give other results, so that a cohort does not take stored ones for current.
_RULES = 4


@dataclass(frozen=True, eq=False)
class Prediction:
    """`table` has a row for each beat, or for each segment. `report` is None where no page was written."""

    table: pd.DataFrame
    summary: dict[str, Any]
    finding: str
    report: Path | None


@dataclass(frozen=True, eq=False)
class Inputs:
    """One recording as the networks take it. `recording` has only the model's leads, and `covariates` are coded.

    `origin` has the model, the source, and a fingerprint of all that decides the results.
    """

    origin: dict[str, str]
    recording: Recording
    covariates: np.ndarray
    ecg: RestingEcg | None


class Labelled(NamedTuple):
    """What the networks made of one recording."""

    labelling: Labelling
    summary: dict[str, Any]
    ecg: RestingEcg | None


class Predictor:
    """A run, loaded and compiled once for many recordings."""

    def __init__(self, run: Run | PathLike | None, with_report: bool = True, with_reasons: bool = True) -> None:
        self.run = run if isinstance(run, StoredRun) else shipped_run(DEFAULT_RUN) if run is None else open_run(run)
        self.digests = self.run.weights_digest, detector_of(self.run).digest
        self.with_report, self.with_reasons = with_report, with_reasons

    def __call__(
        self,
        source: Source,
        lead: str | None,
        fs: float | None,
        out: PathLike | None,
        stem: str,
        source_name: str | None = None,
        covariates: Covariates | None = None,
    ) -> Prediction:
        """All steps for one recording. The results name their source by its full path, or by `source_name`."""
        wave_finder()  # now, so that it compiles while the file is read
        (labelled,) = self.label_each([self.read(source, lead, fs, covariates, source_name)])
        return self.finish(labelled, None if out is None else ResultFiles(Path(out), stem))

    def read(
        self,
        source: Source,
        lead: str | None,
        fs: float | None,
        covariates: Covariates | None = None,
        source_name: str | None = None,
    ) -> Inputs:
        """All that can be refused of a recording is refused here."""
        run, spec = self.run, self.run.manifest.spec
        if lead is not None and len(spec.leads) > 1:
            raise EcgjaxError(
                f"{option('lead')} is for a model of one lead; {run.name} finds its leads by their names."
            )
        where: object
        if isinstance(source, Recording):
            if (lead, fs) != (None, None):
                raise EcgjaxError("lead and fs are for reading a file; a Recording has its own.")
            recording, where, name = source, "the recording", "a Recording in memory"
        elif is_wfdb_record(source):
            where, name = f"the record {name_of(source)}", f"the wfdb.Record {name_of(source)}"
            recording = open_recording(source, fs, lead)
        else:
            recording, where, name = open_recording(source, fs, lead), source, real_path(local_path(source))
        coded = given_covariates(run.manifest.covariates, covariates, 1)
        if spec.optional_leads:
            recording = named_in_order(recording, spec.leads)
        ecg = resting_ecg(recording) if run.config.second_stage or spec.optional_leads else None
        if ecg and spec.optional_leads:
            recording = without_faults(recording, ecg)
        is_clear, is_detector = ecg.is_clear if ecg else None, run.config.second_stage is not None
        recording = select_leads(recording, spec, detector_of(run), where, lead is not None, is_clear, is_detector)
        require_length(run, recording, where)
        require_own_input(run, recording, where, lead is not None)
        return Inputs(self._origin(source_name or name, recording, coded, ecg), recording, coded, ecg)

    def label(
        self, source: Source, lead: str | None, fs: float | None, covariates: Covariates | None = None
    ) -> Labelling:
        """Only the run's own labels."""
        inputs = self.read(source, lead, fs, covariates)
        return label_each(self.run, [inputs.recording], [inputs.covariates])[0]

    def label_each(self, batch: Sequence[Inputs]) -> list[Labelled]:
        """Several recordings must be short. They share the batches of each network."""
        labellings = label_each(self.run, [one.recording for one in batch], [one.covariates for one in batch])
        ecgs = [one.ecg for one in batch if one.ecg]
        beats = [labelling.beats for one, labelling in zip(batch, labellings, strict=True) if one.ecg]
        readings = iter(read_each(ecgs, beats, self._reader, wave_finder()) if ecgs else ())
        return [
            Labelled(labelling, plain(one.origin | _summary(labelling, next(readings) if one.ecg else None)), one.ecg)
            for one, labelling in zip(batch, labellings, strict=True)
        ]

    def finish(self, labelled: Labelled, files: ResultFiles | None) -> Prediction:
        labelling, summary, ecg = labelled
        table, page = pd.DataFrame(columns_of(labelling)), None
        hours = hourly(labelling) if files and has_hours(summary) else None
        if files and self.with_report:
            shown = highlights(self.run, labelling, summary)
            page = prediction_page(files.stem, labelling, summary, hours, shown, ecg, self._reasons(summary, ecg))
        if files:
            files.write(labelling, table, summary, hours, page)
        return Prediction(table, summary, finding(summary, labelling.by_beat), files.page if files and page else None)

    def _reasons(self, summary: dict[str, Any], ecg: RestingEcg | None) -> list[Reasons] | None:
        """For each statement that is called. None if they are not wanted."""
        if not self.with_reasons:
            return None
        codes = called_codes(summary.get("statements", []))
        return statement_reasons(self._reader, ecg, codes) if codes and ecg and self._reader else []

    def _origin(
        self, source: str, recording: Recording, covariates: np.ndarray, ecg: RestingEcg | None
    ) -> dict[str, str]:
        signals = [recording.signal, covariates, *([ecg.recorded] if ecg else [])]
        runs = [self.run, *([self._reader.run] if ecg and self._reader else [])]
        fits = [(run.weights_digest, plain(run.thresholds)) for run in runs]
        about = recording.fs, recording.leads, recording.calibrated, recording.warnings
        deciding = _RULES, digests_of(signals).tolist(), about, fits, self.digests, wave_finder().digest
        return {"model": self.run.name, **origin(source, *deciding)}

    @cached_property
    def _reader(self) -> StatementReader | None:
        """The run's own statements, or beside a detector's beats those of the shipped run. Other runs give none."""
        if gives_statements(self.run):
            return reader_of(self.run)
        return shipped_reader() if self.run.config.second_stage else None


def stem_of_source(source: Source) -> str:
    """How the names of its results begin."""
    if isinstance(source, Recording):
        return "recording"
    return str(name_of(source)) if is_wfdb_record(source) else stem_of(local_path(source))


def _summary(labelling: Labelling, reading: Reading | None) -> dict[str, Any]:
    """The intervals are those over all leads of a resting ECG, or else those of single beats in the one lead."""
    recording, beats, summary = labelling.recording, labelling.beats, summarize(labelling)
    if reading and reading.ecg.has_several_leads:
        intervals = reading.measurements.intervals
    else:
        intervals = intervals_ms(recording.signal[:, labelling.main_lead], recording.fs, beats, wave_finder())
    summary["intervals_ms"] = intervals
    summary["warnings"] += intervals_warnings(intervals, beats, recording.fs)
    if reading is None:
        return summary
    if reading.ecg.has_several_leads:  # the beats of a single lead do not depend on its scale or polarity
        summary["warnings"] += [text for text in lead_warnings(reading.ecg) if text not in summary["warnings"]]
    if "label" in summary and reading.model:  # a run of statements must not name what the leads cannot show
        summary["label"] = "|".join(called_codes(reading.statements))
    return summary | reading.as_stored(intervals)
