"""`augment.splices`: new segments, joined from short runs of the beats in a record's training segments.

One ectopic beat gives its class to a segment of forty. From real segments alone, a network learns which patients have
such beats. Here each record gives as many segments with them as without, so only the beats themselves tell the class.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ecgjax.augment import rhythms
from ecgjax.augment.beat_waves import as_recorded, intervals_before
from ecgjax.augment.copies import examples_of_copy
from ecgjax.config.sections import AugmentSettings, DataSettings
from ecgjax.data.dataset import Dataset
from ecgjax.data.from_records import label_sets_of, records_again
from ecgjax.data.joining import concatenate
from ecgjax.datasets import each_dataset, target_names
from ecgjax.datasets.labelled_record import LabelledRecord
from ecgjax.signals.spans import merged

# A run has so many intervals between beats, or a few more to end at a normal beat.
_RUN_LENGTHS = range(3, 9)
# A record's real runs with A beats are repeated to match the simulated ones in number, but no more often than this.
_MOST_REPEATS = 30
# In a rhythm that is faster or less steady than this, an early beat would not stand out.
_SHORTEST_INTERVAL, _LONGEST_TO_SHORTEST = 0.4, 1.15


class BeatRun(NamedTuple):
    """`[time, leads]` of consecutive beats, with the sample and the symbol of each."""

    signal: np.ndarray
    beats: np.ndarray
    symbols: np.ndarray

    @property
    def peaks(self) -> np.ndarray:
        """The beats, and the one at which the run ends."""
        return np.append(self.beats, len(self.signal) - 1)

    def is_steady(self, fs: float) -> bool:
        intervals = np.diff(self.peaks) / fs
        return bool(intervals.min() >= max(_SHORTEST_INTERVAL, intervals.max() / _LONGEST_TO_SHORTEST))

    def with_early_beat(self, fs: float, rng: np.random.Generator) -> "BeatRun":
        """Make one beat of a normal run a premature atrial one.

        That beat is simulated, and labelled by how it was made.
        """
        rr = intervals_before(self.peaks / fs)
        plan = rhythms.Plan.unchanged(np.arange(len(rr)), rr, np.full(len(rr), rhythms.N), np.zeros(len(rr), np.uint8))
        rhythms.one_premature_atrial_beat(plan, rng)
        signal, peaks = as_recorded(self.signal, fs, self.peaks, plan)
        return BeatRun(signal, peaks[:-1], np.where(plan.classes[:-1] == rhythms.S, "A", self.symbols))


def can_be_spliced(data: DataSettings) -> bool:
    return not data.sources and data.cut == "segment" and target_names(data) == ("segment-3",)


def with_spliced_segments(train: Dataset, data: DataSettings, augment: AugmentSettings, seed: int) -> Dataset:
    """The training segments, and `augment.splices` times as many spliced ones, labelled by the beats they hold."""
    if not augment.splices or not can_be_spliced(data):
        return train
    spec, parts, data = train.spec, [train], each_dataset(data)[data.name]
    assert spec.fs is not None
    offered = label_sets_of(data)
    for number, record in enumerate(records_again(data, set(train.example_records.tolist()))):
        own, rng = train.select(train.example_records == record.name), np.random.default_rng([seed, number, 6])
        if runs := _runs_by_kind(own, record):
            if augment.early_beats:
                runs = _with_runs_to_make_early(runs, spec.fs)
            segments = [_segment(runs, spec.window, spec.fs, rng) for _ in range(augment.splices * len(own))]
            signal = np.concatenate([segment.signal for segment in segments])
            beats = np.concatenate([i * spec.window + segment.beats for i, segment in enumerate(segments)])
            symbols = np.concatenate([segment.symbols for segment in segments])
            parts.append(examples_of_copy(train, offered, record, signal, beats, symbols))
    return concatenate(parts)


def _runs_by_kind(segments: Dataset, record: LabelledRecord) -> dict[str, list[BeatRun]]:
    """The runs within a record's `segments`, by the symbol of their ectopic beats, or under N if they have none.

    A run starts and ends at the peak of a normal beat that follows another, so an ectopic beat keeps its intervals.
    The beat at its end counts for the run that is joined to it.
    """
    assert record.annotations is not None and segments.spec.fs is not None
    symbols = record.annotations.symbols
    at_model_rate = np.round(record.annotations.samples * segments.spec.fs / record.recording.fs).astype(np.int64)
    beats = segments.edges[segments.index["record"][0]] + at_model_rate
    unbroken = merged([segments.index["anchor"][:, None] + [0, segments.spec.window]])
    stretch = np.searchsorted(unbroken[:, 0], beats, "right") - 1
    inside = (stretch >= 0) & (beats < unbroken[stretch, 1])
    joints = np.flatnonzero(inside & (symbols == "N") & (np.roll(symbols, 1) == "N"))
    runs = defaultdict(list)
    for length in _RUN_LENGTHS:
        following = np.searchsorted(joints, joints + length)
        for first, last in zip(joints, joints[following[following < len(joints)]], strict=False):
            ectopic = set(symbols[first:last].tolist()) - {"N"}
            if stretch[first] == stretch[last] and len(ectopic) <= 1 and beats[first] < beats[last]:
                signal = segments.signal[beats[first] : beats[last] + 1]
                run = BeatRun(signal, beats[first:last] - beats[first], symbols[first:last])
                runs[min(ectopic, default="N")].append(run)
    return dict(runs)


def _with_runs_to_make_early(runs: dict[str, list[BeatRun]], fs: float) -> dict[str, list[BeatRun]]:
    """List each steady normal run under A too, unless the record's rhythm is mostly irregular."""
    normal, real = runs.get("N", []), runs.get("A", [])
    steady = [run for run in normal if run.is_steady(fs)]
    if len(steady) <= len(normal) / 2:
        return runs
    repeats = np.clip(len(steady) // max(len(real), 1), 1, _MOST_REPEATS)
    return runs | {"A": steady + real * repeats}


def _segment(runs: dict[str, list[BeatRun]], window: int, fs: float, rng: np.random.Generator) -> BeatRun:
    """Splice one window from a few runs of one kind, among normal ones if the record has any."""
    kind, count = sorted(runs)[rng.integers(len(runs))], rng.geometric(0.5)
    drawn, length = list[BeatRun](), 0
    while length < window:
        wanted = kind if len(drawn) < count or "N" not in runs else "N"
        run = runs[wanted][rng.integers(len(runs[wanted]))]
        drawn.append(run if wanted in run.symbols else run.with_early_beat(fs, rng))
        length += len(drawn[-1].signal) - 1
    signal, beats, symbols = _joined([drawn[i] for i in rng.permutation(len(drawn))])
    start = rng.integers(length - window + 1)
    shown = (beats >= start) & (beats < start + window)
    return BeatRun(signal[start : start + window], beats[shown] - start, symbols[shown])


def _joined(runs: list[BeatRun]) -> BeatRun:
    """Join runs, each tilted so that it ends at the level at which the next starts."""
    ends = [*(run.signal[0] for run in runs[1:]), runs[-1].signal[-1]]
    tilted = [
        run.signal + np.linspace(0, end - run.signal[-1], len(run.signal), dtype=np.float32)
        for run, end in zip(runs, ends, strict=True)
    ]
    starts = np.cumsum([0, *(len(run.signal) - 1 for run in runs[:-1])])
    return BeatRun(
        np.concatenate([signal[:-1] for signal in tilted]),
        np.concatenate([start + run.beats for start, run in zip(starts, runs, strict=True)]),
        np.concatenate([run.symbols for run in runs]),
    )
