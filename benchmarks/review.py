"""A simulated reviewer, who answers with the reference labels; and the time that an answer takes on a day's ECG."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

import ecgjax
from benchmarks.held_out import held_out_records
from benchmarks.processes import write_holter
from benchmarks.timing import heading, row, seconds, spread
from ecgjax.datasets.beat_classes import AAMI_CLASSES, beat_labels
from ecgjax.datasets.labelled_record import LabelledRecord
from ecgjax.evaluation.intervals import ratio_interval
from ecgjax.evaluation.matching import SAME_BEAT_SECONDS, beat_counts, beat_table, paired_symbols
from ecgjax.formatting import with_range
from ecgjax.signals.beat_timing import nearest
from ecgjax.workflows.prediction import Prediction

_ANSWERS = (0, 1, 2, 5, 10, 20, 30, 40)
# Whether the beats are drawn at random, the fraction of wrong answers, and the number of repeats.
_REVIEWERS = {"questions": (False, 0, 1), "one in ten wrong": (False, 0.1, 5), "at random": (True, 0, 5)}


def run(options: Namespace) -> None:
    model = ecgjax.load_run(options.model or "raw-signal")
    records = held_out_records(model)
    _curve("svdb", [record for record in records if int(record.name) >= 800], model, list(_REVIEWERS))
    _curve("MIT-BIH's DS2", [record for record in records if int(record.name) < 800], model, ["questions"])
    _times(options.model)


def _curve(name: str, records: list[LabelledRecord], model: ecgjax.Run, reviewers: list[str]) -> None:
    firsts, counts = [ecgjax.predict(record.recording, run=model) for record in records], {}
    for reviewer in reviewers:
        at_random, wrong, repeats = _REVIEWERS[reviewer]
        counts[reviewer] = np.mean([_review_all(firsts, records, at_random, wrong, seed) for seed in range(repeats)], 0)
    print(f"\n{name}, {len(records)} whole records. The F1 of S; of V, with 95% intervals over patients.")
    heading("answers", *counts)
    for step, answers in enumerate(_ANSWERS):
        row(answers, *(_f1(own[:, step], with_intervals=key == "questions") for key, own in counts.items()))


def _review_all(
    firsts: list[Prediction], records: list[LabelledRecord], at_random: bool, wrong: float, seed: int
) -> list[list[list[tuple[int, int, int]]]]:
    rng = np.random.default_rng(seed)
    return [reviewed(first, record, at_random, wrong, rng) for first, record in zip(firsts, records, strict=True)]


def reviewed(
    prediction: Prediction, record: LabelledRecord, at_random: bool, wrong: float, rng: np.random.Generator
) -> list[list[tuple[int, int, int]]]:
    """For each of `_ANSWERS`, and for S and V: the hits, the reference's beats, and those that were called."""
    marks, fs, counts = record.annotations, record.recording.fs, []
    assert marks is not None
    classes = np.append(np.array(AAMI_CLASSES)[beat_labels(marks.symbols, "bxb")], "none")
    drawn = rng.permutation(prediction.table["time_s"])
    for number in range(_ANSWERS[-1] + 1):
        if number in _ANSWERS:
            table = prediction.table
            pairs = paired_symbols(marks, table["sample"].to_numpy(), table["label"].to_numpy(str), fs, 0, 1 << 62)
            counts.append([beat_counts(beat_table(pairs, "bxb"))[name] for name in "SV"])
        time = drawn[number] if at_random else prediction.questions()["time_s"][0]
        answer = classes[nearest(marks.samples, np.array([time * fs]), SAME_BEAT_SECONDS * fs)[0]]
        # The detector calls a paced beat N, and so does this reviewer with any beat that the reference leaves open.
        answer = "N" if answer == "Q" else answer
        if rng.random() < wrong:
            answer = rng.choice([label for label in "NSV" if label != answer])
        prediction = prediction.corrected({time: answer})
    return counts


def _f1(counts: np.ndarray, with_intervals: bool) -> str:
    cells = []
    for hits, true, called in counts.transpose(1, 2, 0):
        interval = ratio_interval(2 * hits, true + called) if with_intervals else None
        cells.append(with_range(2 * hits.sum() / (true + called).sum(), interval, ".2f"))
    return "; ".join(cells)


def _times(model: str | None) -> None:
    heading("hours", "beats", "the first question, s", "an answer and the next question, s")
    for hours in (0.5, 24):
        with tempfile.TemporaryDirectory() as folder:
            state = [ecgjax.predict(write_holter(Path(folder), hours), run=model)]
            first = seconds(state[0].questions)

            def answer(state: list[Prediction] = state) -> None:
                question = state[0].questions().iloc[0]
                state[0] = state[0].corrected({question["time_s"]: question["label"]})

            times = np.array([seconds(answer) for _ in range(20)])
            row(hours, f"{len(state[0].table):,}", f"{first:.2f}", spread(times, ".2f"))
