"""`ecgjax.predict`."""

from __future__ import annotations

from pathlib import Path

from ecgjax.data.covariates import Covariates
from ecgjax.io.corrections import read_corrections
from ecgjax.io.files import require_writable
from ecgjax.io.folders import is_folder
from ecgjax.io.paths import PathLike, local_path
from ecgjax.io.recording import Recording
from ecgjax.io.timed_rows import TimedTable
from ecgjax.io.units import Unit
from ecgjax.io.wfdb.in_memory import is_wfdb_record
from ecgjax.run import Run
from ecgjax.workflows.cohort import Cohort, cohort_in, outcomes
from ecgjax.workflows.prediction import Prediction
from ecgjax.workflows.prediction_files import result_stems, stem_alone
from ecgjax.workflows.predictor import Predictor, Source, stem_of_source
from ecgjax.workflows.summary_table import SummaryTable, as_table


def predict(
    recording: Source,
    *,
    run: Run | PathLike | None = None,
    lead: str | None = None,
    fs: float | None = None,
    out: PathLike | None = None,
    report: bool = True,
    covariates: Covariates | None = None,
    unit: Unit | None = None,
    corrections: TimedTable | None = None,
    annotations: TimedTable | None = None,
) -> Prediction:
    """Find the beats and episodes of a recording, and label it. For research; not a medical device.

    A short recording with standard leads also gets `statements`, `measurements` and `lead_faults` in its summary.

    Args:
        recording: A file, a `Recording` or a `wfdb.Record`; or a folder of recordings.
        run: The run whose model labels it. The default is `"raw-signal"`, which ships.
        lead: The channel to read, for a model of one lead.
        fs: The sampling rate in Hz, where the file states none.
        out: The folder for the result files. Without it, nothing is written.
        report: Whether the page is among those files.
        covariates: For a run that takes them, the patient's values, such as `{"age": 60}`. None is missing.
        unit: For a file that states none: `"mV"`, `"uV"`, `"V"`, or the mV of one count.
        corrections: A file or a table of `time_s` and `label`, and `end_s` for a span. They count after those that
            `out` has for this recording, and are added to them.
        annotations: Your own beats, in place of the detector's: the ending of a WFDB annotation file beside the
            recording, such as `"atr"`, or a file or a table of `time_s` and `label`.

    Returns:
        An object with `table`, which has a row for each beat or segment, `summary`, the `finding` in words, and the
        path of the `report`. Its methods `questions` and `corrected` review the beats. For a folder, `table` has a
        row for each file, as in summary.csv, and `report` is the cohort's page.

    Example:
        >>> result = ecgjax.predict(ecgjax.Recording(ecg, fs=250, leads=("II",)))
        >>> list(result.table)[:3], result.summary["duration_s"]
        (['sample', 'time_s', 'label'], 10.0)
    """
    folder = None if out is None else require_writable(local_path(out))
    if not (isinstance(recording, Recording) or is_wfdb_record(recording)):
        recording = local_path(recording)
        if is_folder(recording):
            given = () if corrections is None else read_corrections(corrections)
            cohort = Cohort(
                run, lead, fs, unit, folder, report, True, covariates, annotations=annotations, corrections=given
            )
            return _of_folder(recording, cohort)
    stem = stem_alone(recording, folder) if isinstance(recording, Path) else stem_of_source(recording)
    return Predictor(run, report)(recording, lead, fs, folder, stem, None, covariates, unit, corrections, annotations)


def _of_folder(folder: Path, cohort: Cohort) -> Prediction:
    """Label a folder in the caller's process, since a new process would run the caller's script again."""
    stems = result_stems(cohort_in(folder, cohort.out), cohort.out)
    rows = []
    with SummaryTable(cohort.out, cohort.with_report) as table:
        for outcome in outcomes(cohort, stems, in_processes=False):
            table.add(outcome.row)
            rows.append(outcome.row)
    errors = sum("error" in row for row in rows)
    words = f"{len(rows) - errors:,} of {len(rows):,} recordings were labelled."
    return Prediction(as_table(rows), {"source": str(folder), "files": len(rows), "errors": errors}, words, table.page)
