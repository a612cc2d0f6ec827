"""`ecgjax.explain`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from ecgjax.analysis.reasons.reference import read_references
from ecgjax.analysis.reasons.search import REASON_COLUMNS, Reasons
from ecgjax.analysis.reasons.statements import statement_reasons
from ecgjax.data.covariates import Covariates
from ecgjax.datasets.beat_classes import AAMI_CLASSES
from ecgjax.datasets.statements import STATEMENTS
from ecgjax.errors import EcgjaxError, listing, option, suggestion
from ecgjax.io.cells import find_heading
from ecgjax.io.files import require_writable, write_csv, write_json, write_text
from ecgjax.io.paths import PathLike, local_path
from ecgjax.io.result_names import EXPLANATION_ENDINGS
from ecgjax.io.units import Unit
from ecgjax.reading.fiducials import LOWEST_RATE
from ecgjax.reading.leads import Leads, labels_beats, sampling_rate
from ecgjax.reading.pipeline import Reader
from ecgjax.reading.resting import LONGEST_SECONDS, SHORTEST_SECONDS, RestingEcg
from ecgjax.reading.statements import called_by_model, gives_statements
from ecgjax.reading.summary import lead_notes
from ecgjax.report.prediction_words import overruled_sentences
from ecgjax.report.reasons import explanation_page, reason_sentence
from ecgjax.report.words import label_title
from ecgjax.run import Run
from ecgjax.runs.stored import StoredRun
from ecgjax.workflows.earlier import keeping_earlier, origin
from ecgjax.workflows.example_reasons import example_reasons
from ecgjax.workflows.predictor import Predictor, Source, stem_of_source


@dataclass(frozen=True, eq=False)
class Explanation:
    """A sentence for each label, and a `table` of the edits that were tried, each label's first reason first.

    `report` is None where no page was written.
    """

    sentences: list[str]
    table: pd.DataFrame
    report: Path | None
    warnings: list[str]


def explain(
    recording: Source,
    *,
    run: Run | PathLike | None = None,
    label: str | None = None,
    at: float | None = None,
    lead: str | None = None,
    fs: float | None = None,
    out: PathLike | None = None,
    covariates: Covariates | None = None,
    unit: Unit | None = None,
) -> Explanation:
    """Say why a recording, or one beat of it, got its label. For research; not a medical device.

    One part at a time is made like that of an averaged normal beat. The reason is the part that then costs the label
    most, beyond what a control edit costs.

    Args:
        recording: A file, a `Recording` or a `wfdb.Record`.
        run: The run whose model is explained. The default is that of `predict`: `"twelve-lead"` for the statements
            of a resting ECG, and `"raw-signal"` for a beat.
        label: The class to explain. The default is each one that is called.
        at: The time in seconds of the beat or the segment. The default is the one that is surest to be abnormal.
        lead: The channel to read, for a model of one lead.
        fs: The sampling rate in Hz, where the file states none.
        out: The folder for the page and the table. Without it, nothing is written.
        covariates: For a run that takes them, the patient's values, such as `{"age": 60}`. None is missing.
        unit: For a file that states none: `"mV"`, `"uV"`, `"V"`, or the mV of one count.

    Returns:
        An object with the `sentences`, a `table` whose first columns are `wave`, `leads`, `effect` and `sham`, the
        path of the `report`, and any `warnings` about the recording.

    Example:
        >>> result = ecgjax.explain(ecgjax.Recording(ecg, fs=250, leads=("II",)), run=run, at=5)
        >>> len(result.sentences), list(result.table)[:4]
        (1, ['wave', 'leads', 'effect', 'sham'])
    """
    folder = None if out is None else require_writable(local_path(out))
    predictor = Predictor(run)
    _require_explainable(predictor.run)
    inputs = predictor.open(recording, lead, fs, covariates, unit)
    given, ecg = inputs.leads.for_model, inputs.leads.ecg
    _check_time(at, len(given.signal) / given.fs)
    explained, warnings, time = predictor.run, list(given.warnings), None
    if ecg and (gives_statements(explained) or (run is None and _means_statement(ecg, label, at))):
        model = predictor.reader.statement_model.run
        found, warnings = _of_statements(predictor.reader, inputs.leads, label)
        warnings += [f"A statement is about the whole ECG, so {option('at')} was not used."] * (at is not None)
    else:
        if run is None and label is not None and find_heading(str(label), STATEMENTS):
            raise EcgjaxError(
                f"{label} is a statement of resting ECGs, which last {SHORTEST_SECONDS} to {LONGEST_SECONDS} s and "
                "have a standard lead, or are longer and have six. This recording is none."
            )
        (reading,), model = predictor.reader.label([inputs.leads]), explained
        found, time = example_reasons(explained, reading, _class_named(label, reading.rows.classes), at)
    if read_references(model.path) is None and not model.is_detector:
        warnings.append(f"{model.name} keeps no averaged beats, so the normal beat of twelve-lead was put in.")

    place = "" if time is None else f", for the {'beat at' if labels_beats(explained) else 'segment from'} {time:.2f} s"
    labels = "aami" if model.is_detector else model.targets[0].name
    sentences = [
        f"{label_title(one.label, labels)}, {one.probability:.2f}{place}. {reason_sentence(one)}" for one in found
    ]
    table = pd.DataFrame([row for one in found for row in one.rows()], columns=REASON_COLUMNS)
    if folder is None:
        return Explanation(sentences, table, None, warnings)
    asked = [quote(found[0].label, safe="")[:40]] * (label is not None) + ([] if at is None else [f"{at:.10g}s"])
    stem = "-".join([stem_of_source(recording), *asked])
    summary = {"model": model.name, **origin(inputs.origin["source"], inputs.origin, label, at), "sentences": sentences}
    in_millivolts = ecg.has_voltages if ecg else given.calibrated
    page = explanation_page(stem, summary | {"warnings": warnings}, found, in_millivolts)
    return Explanation(sentences, table, _write(folder, stem, summary, table, page), warnings)


def _require_explainable(run: StoredRun) -> None:
    if not run.is_detector and not run.targets[0].classifies_examples:
        what = "estimates a quantity" if run.targets[0].regression else "labels positions"
        raise EcgjaxError(f"explain needs a run that classifies beats or recordings, but {run.name} {what}.")
    if sampling_rate(run) < LOWEST_RATE:
        raise EcgjaxError(f"{run.name} reads {sampling_rate(run):g} Hz, and finding the waves needs {LOWEST_RATE}.")


def _check_time(at: object, seconds: float) -> None:
    if at is not None and not (isinstance(at, Real) and 0 <= float(at) <= seconds):
        raise EcgjaxError(f"{option('at')} must be a number of seconds from 0 to {seconds:g}, not {at!r}.")


def _means_statement(ecg: RestingEcg, label: str | None, at: float | None) -> bool:
    """Say whether `explain` without a run is asked about a statement, and not a beat.

    It is if `label` names no class of beats, or if nothing is named of a short ECG with several leads.
    """
    if label is None:
        return at is None and ecg.has_several_leads and not ecg.is_excerpt
    return find_heading(str(label), AAMI_CLASSES) is None


def _of_statements(reader: Reader, leads: Leads, label: str | None) -> tuple[list[Reasons], list[str]]:
    """The reasons for the named statement, or else for those that the model calls, abnormal first; and warnings."""
    (reading,), model = reader.read([leads]), reader.statement_model
    if not (statements := reading.statements) or not (ecg := reading.ecg):
        raise EcgjaxError(" ".join(["nothing can be explained.", *lead_notes(reading)]))
    supported = sorted((one for one in statements if one["supported"]), key=lambda one: -one["probability"])
    if (code := _class_named(label, model.run.classes)) and code not in (one["code"] for one in supported):
        raise EcgjaxError(f"{code} cannot be judged from the leads {listing(ecg.leads, 12)}, so it is not explained.")
    found = statement_reasons(model, reading, [code] if code else called_by_model(supported) or [supported[0]["code"]])
    warnings = lead_notes(reading) + overruled_sentences([one for one in statements if code in (None, one["code"])])
    if rare := [one.label for one in found if model.is_rare(one.label)]:
        warnings.append(f"Too rare in the model's data to trust: {listing(rare)}.")
    return sorted(found, key=lambda one: one.label in one.references.usual), warnings


def _class_named(label: str | None, classes: Sequence[str]) -> str | None:
    if label is not None and (found := find_heading(str(label), classes)) is None:
        raise EcgjaxError(f"{option('label')}: the model has no class {label}. {suggestion(str(label), classes)}")
    return None if label is None else found


def _write(folder: Path, stem: str, summary: dict[str, Any], table: pd.DataFrame, page: str) -> Path:
    about, rows, report = (stem + ending for ending in EXPLANATION_ENDINGS)
    with keeping_earlier(folder, about, [rows, report], stem) as new:
        write_json(new / about, summary)
        write_csv(new / rows, table)
        write_text(new / report, page)
    return folder / report
