"""A user's classifier as a further stage: label the beats or segments through the run's own preprocessing."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ecgjax.data.batches import segment_mean
from ecgjax.data.dataset import Dataset
from ecgjax.data.joining import concatenate
from ecgjax.data.windowing import extents
from ecgjax.evaluation.metrics import decide
from ecgjax.reading.beats.found import Beats
from ecgjax.reading.chunked_examples import ChunkedExamples
from ecgjax.reading.leads import Leads
from ecgjax.reading.result import Rows, Whole
from ecgjax.reading.review import MODEL
from ecgjax.reading.rhythm import UNSURE, Rhythm
from ecgjax.reading.unreadable import dead_spans_in_chunks
from ecgjax.runs.stored import StoredRun
from ecgjax.signals.spans import covered, merged
from ecgjax.targets import label_names

UNREADABLE = "unreadable"
# The label of every readable row of a regression.
ESTIMATED = "estimated"
_MAX_UNREADABLE_FRACTION = 0.2


def classified(run: StoredRun, batch: Sequence[Leads], beats: Sequence[Beats], rhythms: Sequence[Rhythm]) -> list[Rows]:
    """Label each recording in the run's main target. Several share one call, and one alone is read in chunks."""
    each = [
        ChunkedExamples(leads.for_model, run.manifest.spec, found.samples, found.masked, leads.covariates)
        for leads, found in zip(batch, beats, strict=True)
    ]
    if len(each) == 1:
        chunks = [_scored(part, run.scorer.logits(part), beats[0].fs) for part in map(each[0].of, each[0].chunks)]
        scored = [_Scored(*map(np.concatenate, zip(*chunks, strict=True)))]
    else:
        parts = [examples.first for examples in each]
        logits = np.split(run.scorer.logits(concatenate(parts.copy())), np.cumsum([len(part) for part in parts])[:-1])
        scored = list(map(_scored, parts, logits, (found.fs for found in beats)))
    return list(map(partial(_rows, run), batch, beats, rhythms, each, scored))


def embeddings_of(run: StoredRun, batch: Sequence[Rows]) -> list[np.ndarray | None]:
    """Average the embeddings of each recording's readable examples, with None for a recording that has none."""
    each = [rows.examples for rows in batch if rows.examples]
    if len(each) > 1:
        parts = [examples.first for examples in each]
        values = np.split(run.scorer.embeddings(concatenate(parts.copy())), np.cumsum(list(map(len, parts)))[:-1])
        sums = [x[rows.sure].sum(0) for x, rows in zip(values, batch, strict=True)]
    else:
        sums, sure = [np.float64(0)], batch[0].sure
        for part in map(each[0].of, each[0].chunks):
            sums[0], sure = sums[0] + run.scorer.embeddings(part)[sure[: len(part)]].sum(0), sure[len(part) :]
    return [total / rows.sure.sum() if rows.sure.any() else None for total, rows in zip(sums, batch, strict=True)]


class _Scored(NamedTuple):
    """The scored examples of a recording: the position and logits of each, and where its signal starts and stops."""

    samples: np.ndarray
    logits: np.ndarray
    starts: np.ndarray
    stops: np.ndarray


def _scored(part: Dataset, logits: np.ndarray, fs: float) -> _Scored:
    return _Scored(part.index["sample"].copy(), logits, *extents(part, fs))


def _rows(
    run: StoredRun, leads: Leads, beats: Beats, rhythm: Rhythm, examples: ChunkedExamples, scored: _Scored
) -> Rows:
    target = run.targets[0]
    samples, logits, starts, stops = scored
    p = run.scorer.probabilities(logits, target)
    if target.dense:
        p, starts, stops = _stretches_of_one_class(p, starts, stops)
        samples = np.round(starts).astype(np.int64)
    others = _dead_in_other_leads(leads)
    unreadable = replace(beats.unreadable, by_reason=beats.unreadable.by_reason | others)
    intact = covered(starts, stops, unreadable.spans) <= 1e-3
    # A model of segments needs no beats, and may have learned signals in which the detector finds none.
    lost = covered(starts, stops, merged([beats.without_signal, *others.values()]))
    sure = intact & rhythm.sure if examples.by_beat else lost <= _MAX_UNREADABLE_FRACTION * (stops - starts)
    if run.manifest.spec.windowing.unit == "segment" and not target.dense:  # a lost second looks like an irregular beat
        dead = [spans for reason, spans in unreadable.by_reason.items() if reason.startswith(("gap", "flat"))]
        sure &= covered(starts, stops, merged(dead)) <= 1e-3
    p, thresholds = p.copy(), run.thresholds.get(target.name)
    p[~sure] = np.nan if target.regression else 0.5 if target.multilabel else 1 / len(run.classes)
    names = ESTIMATED if target.regression else label_names(decide(p, target.multilabel, thresholds), run.classes)
    labels = np.where(sure, names, UNSURE if examples.by_beat else UNREADABLE)
    wholes, partly = () if target.dense else _wholes(run, logits[sure]), int((sure & ~intact).sum())
    sources = np.full(len(labels), MODEL)
    return Rows(target, samples, p, labels, sure, sources, unreadable, examples, wholes, partly, thresholds)


def _wholes(run: StoredRun, logits: np.ndarray) -> tuple[Whole, ...]:
    """Each target's result for the whole recording, from the mean logits of the readable examples."""
    on_recordings = run.manifest.spec.windowing.unit == "record"
    targets = [target for target in run.targets if target.regression or (on_recordings and not target.dense)]
    if run.targets[0] not in targets:
        return ()
    mean = logits.mean(0, keepdims=True) if len(logits) else np.full((1, *logits.shape[1:]), np.nan)
    return tuple(Whole(one, run.scorer.probabilities(mean, one)[0], run.thresholds.get(one.name)) for one in targets)


def _dead_in_other_leads(leads: Leads) -> dict[str, np.ndarray]:
    """The dead spans of the model's leads in which no beats were sought. A resting ECG's mask has dealt with them."""
    recording, is_masked = leads.for_model, leads.ecg is not None and not leads.ecg.is_excerpt
    return {
        f"{reason} in {name}": spans
        for column, name in enumerate(recording.leads)
        if name not in leads.for_beats.leads and not is_masked
        for reason, spans in dead_spans_in_chunks(recording.signal[:, column], recording.fs).items()
    }


def _stretches_of_one_class(p: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, ...]:
    """Join `[windows, positions, classes]` into stretches, each with its mean probabilities, its start and its stop."""
    edges = np.append(np.linspace(starts, stops, p.shape[1], endpoint=False, axis=1).ravel(), stops[-1])
    p = p.reshape(-1, p.shape[2])
    changes = np.diff(p.argmax(1), prepend=-1) != 0
    firsts = np.flatnonzero(changes)
    return segment_mean(p, np.cumsum(changes) - 1), edges[firsts], edges[np.append(firsts[1:], len(p))]
