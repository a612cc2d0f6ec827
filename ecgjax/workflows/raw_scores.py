"""Compare what `predict` says of records with what is known of them: their beats, rhythms, or one label each."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.datasets.labelled_record import Spans
from ecgjax.evaluation.episodes import episode_counts, episode_scores, pause_truth, rhythm_truth, svt_truth
from ecgjax.evaluation.intervals import Interval, ratio_interval
from ecgjax.evaluation.matching import CLASSES, LEARNING_SECONDS, beat_counts, beat_scores, beat_table, paired_symbols
from ecgjax.evaluation.metrics import ratio
from ecgjax.io.wfdb import Annotations
from ecgjax.reading.beats.silences import PAUSE_SECONDS
from ecgjax.reading.episodes import KINDS, spans_of
from ecgjax.reading.result import Reading
from ecgjax.reading.rhythm import FAST_RATE, SVT_BEATS
from ecgjax.signals.spans import lengths

_FOUND = ["S", "V", "V run", *KINDS]


@dataclass
class Tally:
    """Collects the records of one data set, by their names. Intervals are 95%, over patients."""

    pairs: dict[str, np.ndarray] = field(default_factory=dict)
    # The records that are too short to skip their first five minutes.
    short: list[str] = field(default_factory=list)
    episodes: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    # For each label of whole recordings, a row for each that has it.
    recordings: dict[str, dict[str, dict[str, float]]] = field(default_factory=lambda: defaultdict(dict))
    # The patient of each record, where it is not one of its own.
    patients: dict[str, str] = field(default_factory=dict)

    def add_beats(self, name: str, reading: Reading, annotations: Annotations) -> None:
        fs, length = reading.recording.fs, len(reading.recording.signal)
        start = round(LEARNING_SECONDS * fs)
        if length <= start:  # bxb would leave nothing to score
            start = 0
            self.short.append(name)
        self.pairs[name] = paired_symbols(annotations, reading.beats.samples, reading.rows.symbols, fs, start, length)

    def add_episodes(self, name: str, reading: Reading, rhythms: list[Spans], annotations: Annotations) -> None:
        """Tally the episodes of a whole record. Pauses and SVT are known from the beats of `annotations`."""
        fs, length = reading.recording.fs, len(reading.recording.signal)
        truths = {kind: rhythm_truth(rhythms, kind, length) for kind in ("AF", "VT", "VF")}
        truths["SVT"] = svt_truth(annotations, SVT_BEATS, 60 / FAST_RATE * fs)
        truths["pause"] = pause_truth(annotations, PAUSE_SECONDS * fs, length)
        found = {kind: np.round(spans_of(reading.rhythm.episodes, kind) * fs) for kind in KINDS}
        self.episodes[name] = {kind: episode_counts(truths[kind], found[kind], fs) for kind in KINDS}

    def add_recording(self, name: str, label: str, reading: Reading, rhythms: list[Spans]) -> None:
        beats, fs, length = reading.train, reading.recording.fs, len(reading.recording.signal)
        kinds = {episode.kind for episode in reading.rhythm.episodes}
        row = {"S": "S" in beats.classes, "V": "V" in beats.classes, "V run": bool(len(beats.v_runs))}
        row |= {kind: kind in kinds for kind in KINDS}
        row["in AF"] = bool(lengths(rhythm_truth(rhythms, "AF", length).present).any())
        seconds = {"unreadable_s": lengths(reading.rows.unreadable.spans).sum() / fs, "duration_s": length / fs}
        self.recordings[label][name] = row | seconds

    def scores(self) -> dict[str, Any]:
        """Compute every score for which the data set has the truth."""
        return {
            **(self.beat_scores("bxb") if self.pairs else {}),
            **({"episodes": self.episode_scores()} if self.episodes else {}),
            **(self._recording_scores() if self.recordings else {}),
        }

    def beat_scores(self, grouping: str) -> dict[str, Any]:
        tables = {name: beat_table(paired, grouping) for name, paired in self.pairs.items()}
        total = sum(tables.values(), beat_table(np.empty((0, 2), str), grouping))
        counts, f1, intervals = list(map(beat_counts, tables.values())), {}, {}
        for kind in "SV":
            hits, true, called = self._by_patient(tables, np.reshape([one[kind] for one in counts], (-1, 3)))
            f1[kind] = ratio(2 * hits.sum(), (true + called).sum())
            intervals[kind] = _intervals(hits, true, called) | {"f1": ratio_interval(2 * hits, true + called)}
        return {
            "total": beat_scores(total),
            "f1": f1,
            "intervals": intervals,
            "records": {name: beat_scores(table) for name, table in tables.items()},
            "classes": CLASSES,
            "confusion": total,
        }

    def episode_scores(self) -> dict[str, Any]:
        """The intervals are those of the scores by seconds."""
        totals, intervals = {}, {}
        for kind in KINDS:
            counts = np.array([one[kind] for one in self.episodes.values()])
            true, hits, called, _ = self._by_patient(self.episodes, np.round(counts[:, 0]))
            totals[kind], intervals[kind] = episode_scores(counts.sum(0)), _intervals(hits, true, called)
        records = {name: {kind: episode_scores(one[kind]) for kind in KINDS} for name, one in self.episodes.items()}
        return {"total": totals, "intervals": intervals, "records": records}

    def _recording_scores(self) -> dict[str, Any]:
        """Give each label's fraction of recordings with each finding, and the F1 of recordings with any AF."""
        by_label = {}
        for label, rows in sorted(self.recordings.items()):
            table = pd.DataFrame(rows.values())
            count, *found = self._by_patient(rows, table.assign(count=1)[["count", *_FOUND]].to_numpy(float))
            by_label[label] = {
                "recordings": len(table),
                "with": table[_FOUND].mean().to_dict(),
                "intervals": {key: ratio_interval(hits, count) for key, hits in zip(_FOUND, found, strict=True)},
                "unreadable": table["unreadable_s"].sum() / table["duration_s"].sum(),
            }
        every = [row for rows in self.recordings.values() for row in rows.values()]
        true, called = np.array([(row["in AF"], row["AF"]) for row in every]).T
        return {"labels": by_label, "af_f1": ratio(2 * (true & called).sum(), true.sum() + called.sum())}

    def _by_patient(self, names: Iterable[str], counts: np.ndarray) -> np.ndarray:
        """`[columns, patients]` of sums, from `[records, columns]`."""
        patients = np.array([self.patients.get(name, name) for name in names])
        return pd.DataFrame(counts).groupby(patients).sum().to_numpy().T


def _intervals(hits: np.ndarray, true: np.ndarray, called: np.ndarray) -> dict[str, Interval]:
    return {"sensitivity": ratio_interval(hits, true), "precision": ratio_interval(hits, called)}
