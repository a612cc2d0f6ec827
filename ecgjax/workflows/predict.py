"""`ecgjax predict`."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from ecgjax.data.covariates import Covariates
from ecgjax.data.dataset import digests_of
from ecgjax.detector.loading import wave_finder
from ecgjax.errors import EcgjaxError, option
from ecgjax.inference.annotations import write_annotations
from ecgjax.inference.delineation import intervals_ms, intervals_warnings
from ecgjax.inference.highlights import highlights
from ecgjax.inference.labelling import Labelling, beat_lead, label_recording
from ecgjax.inference.run import Run, default_run, load_run
from ecgjax.inference.summary import summarize
from ecgjax.io.files import plain, write_csv, write_json, write_text
from ecgjax.io.packed import unpacked_name
from ecgjax.io.paths import PathLike, local_path, optional_path
from ecgjax.io.read import read_recording
from ecgjax.io.recording import Recording
from ecgjax.io.wfdb import header_of
from ecgjax.io.wfdb.in_memory import is_wfdb_record, name_of
from ecgjax.report.prediction import prediction_page
from ecgjax.report.prediction_words import finding
from ecgjax.targets import output_columns
from ecgjax.workflows.earlier import WRITING, origin, set_aside

if TYPE_CHECKING:
    import wfdb

Source: TypeAlias = "Recording | PathLike | wfdb.Record"
# Not "atr": results may be written beside a record's reference annotations.
ANNOTATOR = "ecgjax"


@dataclass(frozen=True, eq=False)
class Prediction:
    """`table` has a row for each beat, or for each segment. `report` is None where no page was written."""

    table: pd.DataFrame
    summary: dict[str, Any]
    finding: str
    report: Path | None


def predict(
    recording: Source,
    *,
    run: Run | PathLike | None = None,
    lead: str | None = None,
    fs: float | None = None,
    out: PathLike | None = None,
    report: bool = True,
    covariates: Covariates | None = None,
) -> Prediction:
    """Find the beats and episodes of a recording, and label it. For research; not a medical device.

    Args:
        recording: A file, a `Recording` or a `wfdb.Record`.
        run: The run whose model labels it. The default is `"raw-signal"`, which ships.
        lead: The channel to read, for a model of one lead.
        fs: The sampling rate in Hz, where the file states none.
        out: The folder for the result files. Without it, nothing is written.
        report: Whether the page is among those files.
        covariates: For a run that takes them, the patient's values, such as `{"age": 60}`. None is missing.

    Returns:
        An object with `table`, which has a row for each beat or segment, `summary`, the `finding` in words, and the
        path of the `report`.

    Example:
        >>> result = ecgjax.predict(ecgjax.Recording(ecg, fs=250, leads=("II",)))
        >>> list(result.table)[:3], result.summary["duration_s"]
        (['sample', 'time_s', 'label'], 10.0)
    """
    folder = optional_path(out)
    if isinstance(recording, Recording):
        return Predictor(run, report)(recording, lead, fs, folder, "recording", covariates=covariates)
    if is_wfdb_record(recording):
        return Predictor(run, report)(recording, lead, fs, folder, str(name_of(recording)), covariates=covariates)
    path = local_path(recording)
    return Predictor(run, report)(path, lead, fs, folder, stem_of(path), covariates=covariates)


class Predictor:
    """A run, loaded and compiled once for many recordings."""

    def __init__(self, run: Run | PathLike | None, with_report: bool = True) -> None:
        self.run = run if isinstance(run, Run) else default_run() if run is None else load_run(run)
        self.digests, self.with_report = (self.run.weights_digest, self.run.detector.digest), with_report

    def label(
        self, source: Source, lead: str | None, fs: float | None, covariates: Covariates | None = None
    ) -> Labelling:
        if lead is not None and len(self.run.manifest.leads) > 1:
            raise EcgjaxError(
                f"{option('lead')} is for a model of one lead; {self.run.name} finds its leads by their names."
            )
        if not isinstance(source, Recording):
            where = f"the record {name_of(source)}" if is_wfdb_record(source) else source
            return label_recording(
                self.run, read_recording(source, fs=fs, lead=lead), where, lead is not None, covariates
            )
        if (lead, fs) != (None, None):
            raise EcgjaxError("lead and fs are for reading a file; a Recording has its own.")
        return label_recording(self.run, source, "the recording", covariates=covariates)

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
        """The results name their source by its full path, unless it has a `source_name`."""
        finder = wave_finder()  # now, so that it compiles while the first file is read
        labelling = self.label(source, lead, fs, covariates)
        recording = labelling.recording
        inputs: tuple[Any, ...] = digests_of([recording.signal]).tolist(), recording.fs, recording.leads, self.digests
        if labelling.examples and self.run.manifest.covariates:
            inputs += (labelling.examples.covariates.tolist(),)
        if labelling.thresholds is not None:
            inputs += (labelling.thresholds.tolist(),)
        made_from = {"model": self.run.name, **origin(source_name or _source_name(source), *inputs)}
        x = recording.signal[:, beat_lead(recording)]
        intervals = intervals_ms(x, recording.fs, labelling.beats, finder)
        summary = plain(made_from | summarize(labelling) | {"intervals_ms": intervals})
        summary["warnings"] += intervals_warnings(intervals, labelling.beats, recording.fs)
        table, report = pd.DataFrame(columns_of(labelling)), None
        if out is not None:
            folder, page = Path(out), None
            if self.with_report:
                page = prediction_page(stem, labelling, summary, highlights(self.run, labelling, summary))
            others = [f"{stem}.{ending}" for ending in ("beats.csv", "segments.csv", ANNOTATOR, "html")]
            with WRITING:
                set_aside(folder, f"{stem}.summary.json", others, summary, stem)
                write_csv(
                    folder / f"{stem}.{'beats' if labelling.by_beat else 'segments'}.csv",
                    table.astype({"time_s": str}),
                )
                write_annotations(folder / f"{stem}.{ANNOTATOR}", labelling)
                write_json(folder / f"{stem}.summary.json", summary)
                if page is not None:
                    write_text(report := folder / f"{stem}.html", page)
        return Prediction(table, summary, finding(summary, labelling.by_beat), report)


def columns_of(labelling: Labelling, first: int = 0) -> dict[str, np.ndarray]:
    """Those of `beats.csv` or `segments.csv`, for a signal that starts at the sample `first` of its recording."""
    samples = first + labelling.samples
    # Seven digits would leave a week's times coarser than its samples.
    columns = {"sample": samples, "time_s": (samples / labelling.recording.fs).round(4), "label": labelling.labels}
    return columns | output_columns(labelling.probabilities, labelling.classes, labelling.regression)


def distinct_stems(paths: Sequence[Path]) -> dict[Path, str]:
    """A name for each file's results. Namesakes are told apart by their ending, and then by a number."""
    records: dict[str, Path] = {}
    for path in paths:  # the header and the signal file of one record, as `100.*` gives them, count once
        records.setdefault(_real_path(path), path)
    stems = {path: stem_of(path) for path in records.values()}
    alike, taken, numbers = Counter(map(str.casefold, stems.values())), set(), Counter[str]()
    for path, stem in stems.items():
        stems[path] = stem = stem if alike[stem.casefold()] == 1 else path.name.replace(".", "-")
        while stems[path].casefold() in taken:
            numbers[stem.casefold()] += 1
            stems[path] = f"{stem}-{1 + numbers[stem.casefold()]}"
        taken.add(stems[path].casefold())
    return stems


def _header(path: Path) -> Path | None:
    try:
        return header_of(path)
    except (EcgjaxError, OSError):  # reported when the file's turn comes
        return None


def _source_name(source: Source) -> str:
    if isinstance(source, Recording):
        return "a Recording in memory"
    return f"the wfdb.Record {name_of(source)}" if is_wfdb_record(source) else _real_path(Path(source))


def _real_path(path: Path) -> str:
    """That of the file, or of its WFDB header. `Path.resolve` would raise for a loop of links."""
    return os.path.realpath(_header(path) or path)


def stem_of(path: Path) -> str:
    return Path(unpacked_name(_header(path) or path)).stem
