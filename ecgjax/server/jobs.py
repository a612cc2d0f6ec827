"""What a worker does. Each job calls the code of `predict`, and returns its answer as JSON text."""

import base64
import json
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config.plugins import load_plugin
from ecgjax.datasets.simulated import simulate
from ecgjax.errors import EcgjaxError, listing, options_as_flags
from ecgjax.io.files import plain, reading
from ecgjax.io.folders import stem_of
from ecgjax.io.leads import NoLead
from ecgjax.io.packed import recordings_among
from ecgjax.io.read import open_recording
from ecgjax.io.recording import Recording
from ecgjax.io.stored_signal import stored
from ecgjax.reading.classifier import UNREADABLE
from ecgjax.reading.episodes import KINDS, spans_of
from ecgjax.reading.leads import given_leads, labels_beats, sampling_rate
from ecgjax.reading.result import Reading
from ecgjax.server.signal_file import SignalFile
from ecgjax.server.span_set import Span
from ecgjax.workflows.prediction import Prediction
from ecgjax.workflows.predictor import Predictor

# How far beyond its span an excerpt may be labelled, so that its labels end between two beats.
_SEAM_SECONDS = 0.3
# This process's model, which `load` sets.
_predictor: Predictor


class ChooseLead(NoLead):
    """The refusal of a file in which no channel is known to be an ECG. `leads` are those to choose from."""

    leads: tuple[str, ...] = ()


@dataclass(frozen=True)
class ModelFacts:
    """`segment_seconds` is the length of the model's window, and None for a model of beats."""

    name: str
    leads: tuple[str, ...]
    classes: tuple[str, ...]
    multilabel: bool
    segment_seconds: float | None
    covariates: tuple[str, ...] = ()
    reads_any_leads: bool = False


@dataclass(frozen=True)
class StreamExcerpt:
    """A stream's span that is `wanted` labelled, and the wider one that is `read` for it."""

    signal: SignalFile
    wanted: Span
    read: Span


@dataclass(frozen=True)
class Labelled:
    """The labels of a span of a stream.

    A row has its sample, label and JSON, and a beat its sample and the seconds before it.

    `stretches` are the parts of the span that lie in each kind of episode, and those that are `UNREADABLE`.
    """

    span: Span
    rows: list[tuple[int, str, str]]
    beats: list[tuple[int, float]]
    stretches: dict[str, list[Span]]


def load(run: str | None, plugins: Sequence[str], whole_recordings: bool) -> ModelFacts:
    """Open the run, and compile what this worker needs by labelling a simulated recording."""
    global _predictor
    with options_as_flags():  # an error here ends the command
        for plugin in plugins:
            load_plugin(plugin)
        _predictor = Predictor(run)
    model = _predictor.run
    spec, fs = model.manifest.spec, sampling_rate(model)
    trial, _ = simulate(0, 30 + spec.window / fs)
    trial = replace(trial, signal=trial.signal.repeat(len(spec.leads), 1), leads=spec.leads)
    if not model.is_detector:
        model.scorer.compile(spec)
    covariates = {covariate.name: covariate.fill for covariate in spec.covariates}
    if whole_recordings:
        _predictor(trial, None, None, None, "", covariates=covariates)
    elif not covariates:
        _predictor.reader.label([given_leads(model, trial)])
    segment_seconds = None if labels_beats(model) else spec.window / fs
    classes = () if model.targets[0].regression else model.classes
    multilabel = model.manifest.multilabel
    return ModelFacts(
        model.name, spec.leads, classes, multilabel, segment_seconds, tuple(covariates), model.is_detector
    )


def label_upload(
    files: list[Path],
    lead: str | None,
    fs: float | None,
    unit: str | None,
    report: bool,
    covariates: dict[str, str],
    scratch: Path,
) -> str:
    """Label the uploaded `files`, which lie in one folder.

    With `report`, the answer also holds the files that `predict` writes.
    """
    out, before = scratch / "results", tempfile.tempdir
    tempfile.tempdir = str(scratch)  # so that what is unpacked goes with the upload, even if this process is killed
    leads = None
    try:
        path = _recording_among(files)
        if report and lead is None and len(_predictor.run.manifest.leads) == 1:
            leads = open_recording(path, fs, None).leads
        prediction = _predictor(path, lead, fs, out if report else None, stem_of(path), path.name, covariates, unit)
    except EcgjaxError as error:
        message = str(error).replace(f"{files[0].parent}{os.sep}", "")
        if leads and isinstance(error, NoLead):
            choice = ChooseLead(message)
            choice.leads = leads
            raise choice from None
        raise type(error)(message) from None
    finally:
        tempfile.tempdir = before
    if not report:
        return _answer(prediction)
    written = {file.name: base64.b64encode(file.read_bytes()).decode() for file in sorted(out.iterdir())}
    return _answer(prediction, files=written, **({"leads": leads} if leads else {}))


def label_stream(signal: SignalFile, length: int) -> str:
    """The final answer for the first `length` samples."""
    values = stored(lambda start, stop, leads: signal.read(start, stop)[:, leads], length, len(signal.leads))
    recording = Recording(values, signal.fs, signal.leads)
    prediction = _predictor(recording, None, None, None, "", "a stream")
    return _answer(prediction, provisional=False, length=length, missing=signal.received().gaps(0, length))


def label_live(excerpts: list[StreamExcerpt]) -> list[Labelled]:
    recordings = [Recording(one.signal.read(*one.read), one.signal.fs, one.signal.leads) for one in excerpts]
    readings = _predictor.reader.label([given_leads(_predictor.run, recording) for recording in recordings])
    return list(map(_labelled, excerpts, readings))


def _recording_among(files: list[Path]) -> Path:
    with reading(files[0]):
        found = recordings_among(files) if len(files) > 1 else files
    if len(found) > 1:
        names = listing((path.name for path in found), 6)
        raise EcgjaxError(f"the files hold {len(found)} recordings: {names}. Send one at a time.")
    # Without any, the reader of the largest file says what is wrong with it.
    return found[0] if found else max(files, key=lambda path: path.stat().st_size)


def _labelled(excerpt: StreamExcerpt, reading: Reading) -> Labelled:
    first, fs = excerpt.read[0], excerpt.signal.fs
    beats, (start, stop) = first + reading.beats.samples, excerpt.wanted
    if reading.rows.by_beat and len(beats):
        # Two excerpts may place one beat a few samples apart. At a seam it would then be counted twice, or not at all.
        reach = np.arange(round(_SEAM_SECONDS * fs))
        start, stop = _farthest(np.maximum(start - reach, 0), beats), _farthest(stop + reach, beats)
    columns = reading.columns(first)
    wanted = np.flatnonzero((columns["sample"] >= start) & (columns["sample"] < stop))
    rows = [plain({name: column[row] for name, column in columns.items()}) for row in wanted]
    intervals = zip(beats.tolist(), [np.nan, *reading.beats.intervals.tolist()], strict=False)
    stretches = {kind: np.round(spans_of(reading.rhythm.episodes, kind) * fs).astype(np.int64) for kind in KINDS}
    stretches[UNREADABLE] = reading.beats.unreadable.spans
    return Labelled(
        (start, stop),
        [(row["sample"], row["label"], json.dumps(row)) for row in rows],
        [beat for beat in intervals if start <= beat[0] < stop],
        {kind: np.clip(first + some, start, stop).tolist() for kind, some in stretches.items()},
    )


def _farthest(places: np.ndarray, beats: np.ndarray) -> int:
    """Choose the place that lies farthest from any beat."""
    return int(places[np.abs(places[:, None] - beats).min(1).argmax()])


def _answer(prediction: Prediction, **more: Any) -> str:
    fields = {"summary": prediction.summary, "finding": prediction.finding, **more}
    return with_beats(fields, prediction.table.to_json(orient="records", double_precision=9))


def with_beats(fields: dict[str, Any], beats: str) -> str:
    """A JSON object of `fields` and of `beats`, which is JSON already: a day has 100,000 of them."""
    return f'{json.dumps(fields, allow_nan=False)[:-1]}, "beats": {beats}}}'
