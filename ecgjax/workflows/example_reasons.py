"""The reasons for one beat or segment of a recording, or for a whole one, through a run's own preprocessing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgjax.analysis.reasons.reference import References, is_normal, read_references
from ecgjax.analysis.reasons.search import Reasons, Score, find_reasons
from ecgjax.analysis.reasons.statements import normal_references
from ecgjax.data.dataset import Dataset
from ecgjax.data.joining import concatenate
from ecgjax.data.windowing import at_rate, windows_of_recording
from ecgjax.datasets import dataset_info
from ecgjax.errors import EcgjaxError, option
from ecgjax.evaluation.metrics import decide, indicators
from ecgjax.io.derived_leads import in_columns
from ecgjax.io.recording import Recording
from ecgjax.reading.beats.loading import detector_of
from ecgjax.reading.fiducials import SAME_BEAT, delineated, leads_to_delineate
from ecgjax.reading.leads import given_leads, sampling_rate
from ecgjax.reading.pipeline import Reader
from ecgjax.reading.resting import LONGEST_SECONDS
from ecgjax.reading.result import Reading, Rows
from ecgjax.runs.stored import StoredRun
from ecgjax.signals.spans import NO_SPANS

# The seconds on either side of a beat that are kept: for its neighbours, and for a model that reads the rhythm.
_AROUND, _CONTEXT = 5, 60
# Of a detector's window, so many seconds on either side count as the beat's.
_DETECTOR_REACH = 1.5
_FURTHEST_BEAT = 1.0


def example_reasons(
    run: StoredRun, reading: Reading, label: str | None, at: float | None
) -> tuple[list[Reasons], float | None]:
    """Explain `label`, or else each class that is called, in one example.

    The example's time is returned too, unless it is the whole recording.
    """
    recording, spec, fs = (reading.rows.examples or reading).recording, run.manifest.spec, sampling_rate(run)
    references = (stored := read_references(run.path)) or _stand_in(reading.rows)
    seconds, unit = len(recording.signal) / recording.fs, "beat" if reading.rows.by_beat else spec.windowing.unit
    if unit == "record" and at is None and seconds > LONGEST_SECONDS:
        raise EcgjaxError(f"the recording lasts over {LONGEST_SECONDS} s. Choose a time in it with {option('at')}.")
    row = _chosen_row(reading, references, label, at)
    time = None if unit == "record" and at is None else reading.rows.samples[row] / recording.fs

    if time is None:
        x = _stretch(run, recording, 0, seconds)
        window, own = range(len(x)), None
    elif unit != "beat":
        x = _stretch(run, recording, time, time + spec.window / fs)
        x = np.pad(x, ((0, max(0, spec.window - len(x)) * (unit == "segment")), (0, 0)), "edge")[: spec.window]
        window, own = range(len(x)), None
    else:
        reach = _CONTEXT if _reads_rhythm(run) else _AROUND + spec.window / fs
        start = max(0, int(time - reach))  # at a whole second, the samples at both rates lie as in the recording
        x, own = _stretch(run, recording, start, time + reach), round((time - start) * fs)
        half = round(_DETECTOR_REACH * fs)
        first, length = (own - half, 2 * half) if run.is_detector else (own - spec.before, spec.window)
        window = range(max(0, first), first + length)
    leads = spec.leads if len(spec.leads) > 1 else recording.leads
    (excerpt,) = delineated([x], fs, leads_to_delineate(x[None], leads, 12), window, [range(len(x))], own)

    # The stand-in is in mV, and the unit of a table is not known.
    same_unit = stored is not None or (recording.calibrated and not dataset_info(run.config.data).is_table)
    rescale = spec.standardize or spec.windowing.scales_itself or not same_unit
    fitted = references.fitted_to(excerpt, leads, rescale)
    score = _score(run, reading, own)
    labels = [label] if label else _called(reading.rows, score([x]))
    return find_reasons(excerpt, fitted, score, reading.rows.classes, labels), time


def _stand_in(rows: Rows) -> References:
    """Lend the shipped normal beat to a run without averaged beats.

    The normal class then has nothing to be set against.
    """
    return replace(normal_references(), usual=tuple(filter(is_normal, rows.classes)), others=None, unrecognised=())


def _reads_rhythm(run: StoredRun) -> bool:
    return run.is_detector or bool(run.manifest.spec.windowing.needs_context)


def _chosen_row(reading: Reading, references: References, label: str | None, at: float | None) -> int:
    """Choose the example `at` that time, or else the surest of the label, or else the surest of an unusual class."""
    rows = reading.rows
    times, p = rows.samples / reading.recording.fs, rows.probabilities
    what = "beat" if rows.by_beat else "segment"
    if not rows.sure.any():
        raise EcgjaxError(f"no {what} of the recording can be read, so there is nothing to explain.")
    if at is None:
        unusual = ~np.isin(rows.classes, references.usual)
        called = indicators(decide(p, rows.target.multilabel, rows.thresholds), len(rows.classes))
        ranks = p[:, rows.classes.index(label)] if label else (called * (p + unusual)).max(1)
        return int(np.where(rows.sure, ranks, -1).argmax())
    row = int(np.abs(times - at).argmin() if rows.by_beat else np.searchsorted(times, at, "right") - 1)
    if not rows.sure[row] or (rows.by_beat and abs(times[row] - at) > _FURTHEST_BEAT):
        nearest = times[rows.sure][np.abs(times[rows.sure] - at).argmin()]
        raise EcgjaxError(f"no {what} can be read at {at:g} s. The nearest that can is at {nearest:.2f} s.")
    return row


def _stretch(run: StoredRun, recording: Recording, start: float, stop: float) -> np.ndarray:
    """Cut `[time, leads]` between two times, at the run's rate and in its leads."""
    spec, part = run.manifest.spec, recording.signal[round(start * recording.fs) : round(stop * recording.fs)]
    if spec.optional_leads:
        part = in_columns(replace(recording, signal=part), spec.leads)
    return at_rate(part, recording.fs, sampling_rate(run))


def _score(run: StoredRun, reading: Reading, own: int | None) -> Score:
    """The probabilities of the beat at the sample `own`, or of the whole signal."""
    spec, fs = run.manifest.spec, sampling_rate(run)

    def by_detector(signals: Sequence[np.ndarray]) -> np.ndarray:
        """A beat that an edit makes vanish has no class."""
        p = np.zeros((len(signals), len(reading.rows.classes)))
        batch = [given_leads(run, Recording(x, fs, reading.recording.leads)) for x in signals]
        for row, one in enumerate(edited.rows for edited in Reader(run).label(batch)):
            for near in np.flatnonzero(np.abs(one.samples - own) < SAME_BEAT * fs)[:1]:
                p[row] = one.probabilities[near]
        return p

    def example(x: np.ndarray) -> Dataset:
        if own is None:
            return windows_of_recording(x, fs, spec, None, NO_SPANS)
        others = detector_of(run)(x[:, 0], fs).samples if _reads_rhythm(run) else np.empty(0, int)
        beats = np.union1d(others[np.abs(others - own) > SAME_BEAT * fs], [own])
        return windows_of_recording(x, fs, spec, beats, NO_SPANS).select(np.flatnonzero(beats == own))

    def by_model(signals: Sequence[np.ndarray]) -> np.ndarray:
        assert reading.rows.examples is not None
        examples = concatenate([example(x).with_covariates(reading.rows.examples.covariates) for x in signals])
        return run.scorer.probabilities(run.scorer.logits(examples), run.targets[0])

    return by_detector if run.is_detector else by_model


def _called(rows: Rows, p: np.ndarray) -> list[str]:
    """List the called classes of `[1, classes]`, the likeliest first. If none is called, give the likeliest alone."""
    called = indicators(decide(p, rows.target.multilabel, rows.thresholds), p.shape[1])[0]
    order = np.argsort(-p[0], kind="stable")
    return [rows.classes[number] for number in (order[called[order]] if called.any() else order[:1])]
