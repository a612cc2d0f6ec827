"""From recordings to their predictions: read each, choose its leads, run the networks, and write the results."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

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
from ecgjax.io.units import Unit, with_unit
from ecgjax.io.wfdb.in_memory import is_wfdb_record, name_of
from ecgjax.reading.beats.loading import DEFAULT_RUN
from ecgjax.reading.holter import hourly
from ecgjax.reading.leads import Leads, leads_of
from ecgjax.reading.pipeline import Reader
from ecgjax.reading.result import Reading
from ecgjax.reading.statements import TWELVE_LEAD_RUN, called_by_model, statement_model
from ecgjax.reading.summary import summarize
from ecgjax.reading.waves import wave_finder
from ecgjax.report.highlights import highlights
from ecgjax.report.prediction import prediction_page
from ecgjax.report.prediction_words import finding
from ecgjax.run import Run
from ecgjax.runs.stored import StoredRun, open_run, shipped_run
from ecgjax.workflows.earlier import origin
from ecgjax.workflows.prediction_files import ResultFiles, has_hours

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
    """A recording's leads, and its `origin`: the model, the source, and a fingerprint of what decides the results."""

    origin: dict[str, str]
    leads: Leads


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
    ) -> Prediction:
        """All steps for one recording. The results name their source by its full path, or by `source_name`."""
        inputs = self.open(source, lead, fs, covariates, unit, source_name)
        (reading,) = self.reader.read([inputs.leads])
        summary, page = self.finish(inputs.origin, reading, None if out is None else ResultFiles(Path(out), stem))
        return Prediction(pd.DataFrame(reading.columns()), summary, finding(summary, reading.rows.by_beat), page)

    def open(
        self,
        source: Source,
        lead: str | None,
        fs: float | None,
        covariates: Covariates | None = None,
        unit: Unit | None = None,
        source_name: str | None = None,
    ) -> Inputs:
        """Read a file and choose its leads. All that can be refused of a recording is refused here."""
        wave_finder()  # now, so that it compiles while the file is read
        leads, name = self._leads(source, lead, fs, covariates, unit)
        return Inputs(self._origin(source_name or name, leads), leads)

    def _leads(
        self, source: Source, lead: str | None, fs: float | None, covariates: Covariates | None, unit: Unit | None
    ) -> tuple[Leads, str]:
        """A recording's leads, and the name by which results know their source."""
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
        return leads_of(run, with_unit(recording, unit), where, lead is not None, coded), name

    def label(self, source: Source, lead: str | None, fs: float | None) -> Reading:
        """Label a recording by the run alone, to score it. `twelve-lead` may have seen it, and has no say."""
        leads, _ = self._leads(source, lead, fs, None, None)
        return self.reader.label([replace(leads, ecg=None)])[0]

    def finish(
        self, origin: dict[str, str], reading: Reading, files: ResultFiles | None
    ) -> tuple[dict[str, Any], Path | None]:
        """Write a reading's `files`, if there are any. Returns its summary, and the path of its page."""
        summary, page = plain(origin | summarize(reading)), None
        hours = hourly(reading) if files and has_hours(summary) else None
        if files and self.with_report:
            shown = highlights(self.run, reading, summary)
            page = prediction_page(files.stem, reading, summary, hours, shown, self._reasons(reading))
        if files:
            files.write(reading, summary, hours, page)
        return summary, files.page if files and page else None

    def _reasons(self, reading: Reading) -> list[Reasons] | None:
        """The reasons for each statement that the model itself calls. None if they are not wanted."""
        if not self.with_reasons:
            return None
        codes = called_by_model(reading.statements)
        return statement_reasons(self.reader.statement_model, reading.ecg, codes) if codes and reading.ecg else []

    def _origin(self, source: str, leads: Leads) -> dict[str, str]:
        recording, ecg = leads.for_model, leads.ecg
        signals = [recording.signal, leads.covariates, *([ecg.recorded] if ecg else [])]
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


def stem_of_source(source: Source) -> str:
    """How the names of its results begin."""
    if isinstance(source, Recording):
        return "recording"
    return str(name_of(source)) if is_wfdb_record(source) else stem_of(local_path(source))
