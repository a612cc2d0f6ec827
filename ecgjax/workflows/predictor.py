"""From recordings to their predictions: read each, choose its leads, run the networks, and write the results."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ecgjax.analysis.reasons.search import Reasons
from ecgjax.analysis.reasons.statements import statement_reasons
from ecgjax.data.covariates import Covariates, given_covariates
from ecgjax.data.dataset import digests_of
from ecgjax.errors import EcgjaxError, option
from ecgjax.io.corrections import Corrections, read_corrections, signal_id, with_later
from ecgjax.io.files import plain
from ecgjax.io.folders import real_path, stem_of
from ecgjax.io.given_beats import beats_beside, beats_in, is_ending
from ecgjax.io.paths import PathLike, local_path
from ecgjax.io.read import open_recording
from ecgjax.io.recording import Recording
from ecgjax.io.timed_rows import TimedTable
from ecgjax.io.units import Unit, with_unit
from ecgjax.io.wfdb import Annotations, header_of
from ecgjax.io.wfdb.in_memory import is_wfdb_record, name_of
from ecgjax.reading.beats.loading import DEFAULT_RUN
from ecgjax.reading.holter import hourly
from ecgjax.reading.leads import Leads, leads_of
from ecgjax.reading.pipeline import Reader
from ecgjax.reading.result import Reading
from ecgjax.reading.statements import TWELVE_LEAD_RUN, called_by_model, statement_model
from ecgjax.reading.waves import wave_finder
from ecgjax.report.highlights import highlights
from ecgjax.report.prediction import page_values, prediction_page
from ecgjax.run import Run
from ecgjax.runs.stored import StoredRun, open_run, shipped_run
from ecgjax.terminal import log
from ecgjax.workflows.corrections_file import CorrectionsFile
from ecgjax.workflows.earlier import origin
from ecgjax.workflows.prediction import Case, Inputs, Prediction
from ecgjax.workflows.prediction_files import ResultFiles, has_hours

if TYPE_CHECKING:
    import wfdb

Source: TypeAlias = "Recording | PathLike | wfdb.Record"
# Raise this when the same models give other results, so that a cohort does not take stored ones for current.
_RULES = 6


class Predictor:
    """A run, loaded and compiled once for many recordings."""

    def __init__(self, run: Run | PathLike | None, with_report: bool = True, with_reasons: bool = True) -> None:
        self.run = run if isinstance(run, StoredRun) else shipped_run(DEFAULT_RUN) if run is None else open_run(run)
        self.reader = Reader(self.run)
        self.digests = self.run.weights_digest, self.reader.detector.digest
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
        unit: Unit | None = None,
        corrections: TimedTable | None = None,
        annotations: TimedTable | None = None,
    ) -> Prediction:
        """Open, read and report one recording. The results name their source by its full path, or by `source_name`."""
        given = () if corrections is None else read_corrections(corrections)
        inputs = self.open(source, lead, fs, covariates, unit, source_name, annotations)
        files = None if out is None else ResultFiles(Path(out), stem)
        inputs = self.with_stored_corrections(inputs, files)
        case = Case.of(self.reader, inputs, *self.reader.read([inputs.leads])).corrected((*inputs.stored, *given))
        return Prediction.of(case, self.finish(case, files, given))

    def open(
        self,
        source: Source,
        lead: str | None,
        fs: float | None,
        covariates: Covariates | None = None,
        unit: Unit | None = None,
        source_name: str | None = None,
        annotations: TimedTable | None = None,
    ) -> Inputs:
        """Read a file and choose its leads. All that can be refused of a recording is refused here."""
        wave_finder()  # now, so that it compiles while the file is read
        recording, leads, name = self.leads(source, lead, fs, covariates, unit)
        if annotations is not None:
            leads = replace(leads, annotations=_given_beats(annotations, source, recording, fs, lead))
        # Corrections hold for a file, whichever of its leads is read.
        signal = cache(lambda: signal_id(recording if lead is None else open_recording(source, fs, None)))
        return Inputs(self._origin(source_name or name, leads), leads, signal)

    def with_stored_corrections(self, inputs: Inputs, files: ResultFiles | None) -> Inputs:
        """Add the corrections that lie among a recording's results to its inputs."""
        if files is None:
            return inputs
        file = CorrectionsFile(files.folder, files.stem, inputs.signal)
        if not self.run.is_detector and file.path.exists():
            log.warning("%s is kept, but not applied to the labels of the classifier %s.", file.path, self.run.name)
        return replace(inputs, stored=file.read()) if self.run.is_detector else inputs

    def leads(
        self, source: Source, lead: str | None, fs: float | None, covariates: Covariates | None, unit: Unit | None
    ) -> tuple[Recording, Leads, str]:
        """A recording as it was read, its leads, and the name by which results know their source."""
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
        return recording, leads_of(run, with_unit(recording, unit), where, lead is not None, coded), name

    def label(self, source: Source, lead: str | None, fs: float | None) -> Reading:
        """Label a recording by the run alone, to score it. `twelve-lead` may have seen it, and has no say."""
        _, leads, _ = self.leads(source, lead, fs, None, None)
        return self.reader.label([replace(leads, ecg=None)])[0]

    def finish(self, case: Case, files: ResultFiles | None, given: Corrections = ()) -> Path | None:
        """Write a case's `files`, and add the `given` corrections to those among them. Returns the page's path."""
        if files is None:
            return None
        if case.corrections:
            file = CorrectionsFile(files.folder, files.stem, case.inputs.signal)
            file.change(lambda stored: with_later(stored, given))
        reading, summary, page = case.reading, case.summary, None
        hours = hourly(reading) if has_hours(summary) else None
        if self.with_report:
            shown = highlights(self.run, reading, summary)
            page = prediction_page(
                reading, page_values(files.stem, reading, summary, hours, shown, self._reasons(reading))
            )
        files.write(reading, summary, hours, page)
        return files.page if page else None

    def _reasons(self, reading: Reading) -> list[Reasons] | None:
        """The reasons for each statement that the model itself calls. None if they are not wanted."""
        if not self.with_reasons:
            return None
        codes = called_by_model(reading.statements)
        return statement_reasons(self.reader.statement_model, reading, codes) if codes else []

    def _origin(self, source: str, leads: Leads) -> dict[str, str]:
        recording, ecg = leads.for_model, leads.ecg
        signals = [recording.signal, leads.covariates, *([ecg.recorded] if ecg else [])]
        signals += [*vars(leads.annotations).values()] if leads.annotations else []
        about = recording.fs, recording.leads, recording.calibrated, recording.warnings
        deciding = _RULES, digests_of(signals).tolist(), about, self._fits, self._resting_fits if ecg else None
        return {"model": self.run.name, **origin(source, *deciding)}

    @cached_property
    def _fits(self) -> str:
        return repr((self.digests, plain(self.run.thresholds), wave_finder().digest))

    @cached_property
    def _resting_fits(self) -> str:
        """The weights and thresholds of the shipped model that every resting ECG passes through."""
        run = statement_model(shipped_run(TWELVE_LEAD_RUN)).run  # which also starts its compiling
        return repr((run.weights_digest, plain(run.thresholds)))


def _given_beats(
    annotations: TimedTable, source: Source, recording: Recording, fs: float | None, lead: str | None
) -> Annotations:
    if not is_ending(annotations):
        return beats_in(annotations, recording)
    if isinstance(source, Recording) or is_wfdb_record(source):
        raise EcgjaxError(f"a recording in memory has no file .{annotations} beside it. Give a table.")
    # A header's rate is that of the annotations' samples, also where the user's rate overrules it.
    stated = open_recording(source, None, lead).fs if fs and header_of(local_path(source)) else recording.fs
    return beats_beside(local_path(source), str(annotations), recording, stated)


def stem_of_source(source: Source) -> str:
    """Give the stem with which the names of a source's results begin."""
    if isinstance(source, Recording):
        return "recording"
    return str(name_of(source)) if is_wfdb_record(source) else stem_of(local_path(source))
