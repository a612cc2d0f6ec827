"""The places in a recording that are worth a look, and what the model attended to there."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ecgjax.evaluation.metrics import decide
from ecgjax.ops.attribution import integrated_gradients, score_gradients
from ecgjax.ops.cpu import fast_paths
from ecgjax.reading.chunked_examples import ChunkedExamples
from ecgjax.reading.result import Reading
from ecgjax.reading.review import ANSWERED, GIVEN, SIMILAR
from ecgjax.runs.stored import StoredRun

_EACH, _MOST_CLASSES, _STEPS = 2, 4, 16
_APART_SECONDS = 8
_SOURCES = {ANSWERED: "as answered", SIMILAR: "like an answered beat", GIVEN: "as given"}


@dataclass(frozen=True, eq=False)
class Highlight:
    """`attribution` is over the window of example `row`; `context_fraction` went to its rhythm and context."""

    title: str
    time: float
    row: int | None = None
    attribution: np.ndarray | None = None
    context_fraction: float = 0.0


def highlights(run: StoredRun, reading: Reading, summary: dict[str, Any]) -> list[Highlight]:
    """Choose a few places, however long the recording: episodes, runs, each class's surest, unreadable spans."""
    rows, counts = reading.rows, summary["counts"]
    times = rows.samples / reading.recording.fs
    rarest_first = sorted((name for name in rows.classes if counts.get(name)), key=counts.get)
    chosen: list[tuple[str, int, int]] = []
    for name in dict.fromkeys(rarest_first[:-1][-_MOST_CLASSES:][::-1] + rarest_first[-1:]):
        target = rows.classes.index(name)
        p = rows.probabilities[:, target]
        called = (
            decide(rows.probabilities, True, rows.thresholds)[:, target] > 0
            if rows.target.multilabel
            else rows.labels == name
        )
        left = np.flatnonzero(called & rows.sure)
        for _ in range(1 if name == rarest_first[-1] else _EACH):
            if len(left):
                row = left[p[left].argmax()]
                how = _SOURCES.get(rows.sources[row], f"with probability {p[row]:.2f}")
                chosen.append((f"{name}, {how}", row, target))
                left = left[np.abs(times[left] - times[row]) > _APART_SECONDS]
    for found in sorted(summary.get("v_runs", ()), key=lambda found: -found["beats"])[:_EACH]:
        row = int(np.abs(times - found["start_s"]).argmin())
        chosen.insert(0, (f"A run of {found['beats']} V beats", row, int(rows.probabilities[row].argmax())))

    result = _episodes(reading)
    if chosen and rows.examples and not run.targets[0].dense:
        result += _explained(run, reading, rows.examples, chosen)
    else:  # a label of positions belongs to no one window, so there is no input to attribute it to
        result += [Highlight(title, times[row]) for title, row, _ in chosen]
    if (pause := summary["longest_pause"]) and pause["duration_s"] >= 2:
        result.append(
            Highlight(
                f"The longest time without a beat, {pause['duration_s']:.2f} s",
                pause["start_s"] + pause["duration_s"] / 2,
            )
        )
    for span in sorted(summary["unreadable"], key=lambda span: span["start_s"] - span["end_s"])[:_EACH]:
        result.append(
            Highlight(f"Unreadable for {span['end_s'] - span['start_s']:.1f} s ({span['reason']})", span["start_s"])
        )
    return result


def _episodes(reading: Reading) -> list[Highlight]:
    """The start of the longest episode of VF, of AF and of SVT. Runs and pauses have strips of their own."""
    by_length = sorted(reading.rhythm.episodes, key=lambda episode: episode.end_s - episode.start_s)
    longest = {episode.kind: episode for episode in by_length}
    counts = Counter(episode.kind for episode in by_length)
    return [
        Highlight(f"The start of {'the longest episode of ' * (counts[kind] > 1)}{kind}", longest[kind].start_s)
        for kind in ("VF", "AF", "SVT")
        if kind in longest
    ]


def _explained(
    run: StoredRun, reading: Reading, examples: ChunkedExamples, chosen: list[tuple[str, int, int]]
) -> list[Highlight]:
    """The chosen examples as highlights, each with its attribution by integrated gradients."""
    spec, (titles, rows, targets) = examples.spec, zip(*chosen, strict=True)
    times = reading.rows.samples / reading.recording.fs
    x, baseline = map(
        np.stack, zip(*(_input_and_baseline(examples, reading.rows.samples[r]) for r in rows), strict=True)
    )

    @fast_paths()
    def logits(variables: Any, x: Any) -> Any:
        return run.model.logits_of(run.targets[0], run.model.apply(variables, x)[0])

    of_run = partial(score_gradients(logits, run.manifest.multilabel), run.variables)
    values = integrated_gradients(of_run, x, np.array(targets), baseline, _STEPS).values
    signal = np.abs(values[..., : spec.signal_channels].sum(-1))
    context = np.abs(values[..., spec.signal_channels :].sum(1)).sum(1)
    fractions = context / np.maximum(context + signal.sum(1), 1e-30)
    return [Highlight(t, times[row], row, a, s) for t, row, a, s in zip(titles, rows, signal, fractions, strict=True)]


def _input_and_baseline(examples: ChunkedExamples, sample: int) -> tuple[np.ndarray, np.ndarray]:
    """A beat is explained by how it differs from the median beat of its hour; a segment, from zeros."""
    near = examples.around(sample)
    x = near.inputs(np.searchsorted(near.index["sample"], [sample]))[0]
    if not examples.by_beat or len(near) < 3:
        return x, np.zeros_like(x)
    return x, np.median(near.inputs(np.linspace(0, len(near) - 1, 255).astype(int)), 0)
