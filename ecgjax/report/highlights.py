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
from ecgjax.reading.classifier import Labelling
from ecgjax.runs.stored import StoredRun

_EACH, _MOST_CLASSES, _STEPS = 2, 4, 16
_APART_SECONDS = 8


@dataclass(frozen=True, eq=False)
class Highlight:
    """`attribution` is over the window of example `row`; `context_fraction` went to its rhythm and context."""

    title: str
    time: float
    row: int | None = None
    attribution: np.ndarray | None = None
    context_fraction: float = 0.0


def highlights(run: StoredRun, labelling: Labelling, summary: dict[str, Any]) -> list[Highlight]:
    """A bounded number, however long the recording: episodes, runs, the surest of each class, unreadable spans."""
    times = labelling.samples / labelling.recording.fs
    counts = summary["counts"]
    rarest_first = sorted((name for name in labelling.classes if counts.get(name)), key=counts.get)
    chosen: list[tuple[str, int, int]] = []
    for name in dict.fromkeys(rarest_first[:-1][-_MOST_CLASSES:][::-1] + rarest_first[-1:]):
        target = labelling.classes.index(name)
        p = labelling.probabilities[:, target]
        called = (
            decide(labelling.probabilities, True, labelling.thresholds)[:, target] > 0
            if labelling.target.multilabel
            else labelling.labels == name
        )
        rows = np.flatnonzero(called & labelling.sure)
        for _ in range(1 if name == rarest_first[-1] else _EACH):
            if len(rows):
                row = rows[p[rows].argmax()]
                chosen.append((f"{name}, with probability {p[row]:.2f}", row, target))
                rows = rows[np.abs(times[rows] - times[row]) > _APART_SECONDS]
    for found in sorted(summary.get("v_runs", ()), key=lambda found: -found["beats"])[:_EACH]:
        row = int(np.abs(times - found["start_s"]).argmin())
        chosen.insert(0, (f"A run of {found['beats']} V beats", row, int(labelling.probabilities[row].argmax())))

    result = _episodes(labelling)
    if chosen and labelling.examples and not run.targets[0].dense:
        result += _explained(run, labelling, labelling.examples, chosen)
    else:  # a label of positions belongs to no one window, so there is no input to attribute it to
        result += [Highlight(title, times[row]) for title, row, _ in chosen]
    if (pause := summary["longest_pause"]) and pause["duration_s"] >= 2:
        result.append(
            Highlight(
                f"The longest interval between two beats, {pause['duration_s']:.2f} s",
                pause["start_s"] + pause["duration_s"] / 2,
            )
        )
    for span in sorted(summary["unreadable"], key=lambda span: span["start_s"] - span["end_s"])[:_EACH]:
        result.append(
            Highlight(f"Unreadable for {span['end_s'] - span['start_s']:.1f} s ({span['reason']})", span["start_s"])
        )
    return result


def _episodes(labelling: Labelling) -> list[Highlight]:
    """The start of the longest episode of VF, of AF and of SVT. Runs and pauses have strips of their own."""
    by_length = sorted(labelling.beats.episodes, key=lambda episode: episode.end_s - episode.start_s)
    longest = {episode.kind: episode for episode in by_length}
    counts = Counter(episode.kind for episode in by_length)
    return [
        Highlight(f"The start of {'the longest episode of ' * (counts[kind] > 1)}{kind}", longest[kind].start_s)
        for kind in ("VF", "AF", "SVT")
        if kind in longest
    ]


def _explained(
    run: StoredRun, labelling: Labelling, examples: ChunkedExamples, chosen: list[tuple[str, int, int]]
) -> list[Highlight]:
    """With integrated gradients."""
    spec, (titles, rows, targets) = examples.spec, zip(*chosen, strict=True)
    times = labelling.samples / labelling.recording.fs
    x, baseline = map(np.stack, zip(*(_input_and_baseline(examples, labelling.samples[r]) for r in rows), strict=True))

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
