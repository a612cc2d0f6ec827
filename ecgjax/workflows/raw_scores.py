"""Compare what `predict` says of records with what is known of them: their beats, rhythms, or one label each."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ecgjax.datasets.labelled_record import Spans
from ecgjax.detector.episodes import FAST_RATE, KINDS, SVT_BEATS, spans_of
from ecgjax.detector.silences import PAUSE_SECONDS
from ecgjax.evaluation.episodes import episode_counts, episode_scores, pause_truth, rhythm_truth, svt_truth
from ecgjax.evaluation.matching import CLASSES, LEARNING_SECONDS, beat_scores, beat_table, paired_symbols
from ecgjax.evaluation.metrics import ratio
from ecgjax.inference.holter import aami_labels
from ecgjax.inference.labelling import Labelling
from ecgjax.inference.summary import summarize
from ecgjax.io.wfdb import Annotations
from ecgjax.signals.spans import lengths


@dataclass
class Tally:
    """Collects the records of one data set, by their names."""

    pairs: dict[str, np.ndarray] = field(default_factory=dict)
    # The records that are too short to skip their first five minutes.
    short: list[str] = field(default_factory=list)
    episodes: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    # For each label of whole recordings, a row for each that has it.
    recordings: dict[str, list[dict[str, float]]] = field(default_factory=lambda: defaultdict(list))

    def add_beats(self, name: str, labelling: Labelling, annotations: Annotations) -> None:
        fs, length = labelling.recording.fs, len(labelling.recording.signal)
        start = round(LEARNING_SECONDS * fs)
        if length <= start:  # bxb would leave nothing to score
            start = 0
            self.short.append(name)
        self.pairs[name] = paired_symbols(annotations, labelling.beats.samples, labelling.symbols, fs, start, length)

    def add_episodes(self, name: str, labelling: Labelling, rhythms: list[Spans], annotations: Annotations) -> None:
        """Over the whole record. Pauses and SVT are known from the beats of `annotations`."""
        fs, length = labelling.recording.fs, len(labelling.recording.signal)
        truths = {kind: rhythm_truth(rhythms, kind, length) for kind in ("AF", "VT", "VF")}
        truths["SVT"] = svt_truth(annotations, SVT_BEATS, 60 / FAST_RATE * fs)
        truths["pause"] = pause_truth(annotations, PAUSE_SECONDS * fs, length)
        found = {kind: np.round(spans_of(labelling.beats.episodes, kind) * fs) for kind in KINDS}
        self.episodes[name] = {kind: episode_counts(truths[kind], found[kind], fs) for kind in KINDS}

    def add_recording(self, label: str, labelling: Labelling, rhythms: list[Spans]) -> None:
        summary, labels = summarize(labelling), aami_labels(labelling)
        kinds = {episode["kind"] for episode in summary["episodes"]}
        row = {"S": "S" in labels, "V": "V" in labels, "V run": bool(summary["v_runs"])}
        row |= {kind: kind in kinds for kind in KINDS} | {key: summary[key] for key in ("unreadable_s", "duration_s")}
        in_af = lengths(rhythm_truth(rhythms, "AF", len(labelling.recording.signal)).present).any()
        self.recordings[label].append(row | {"in AF": bool(in_af)})

    def beat_scores(self, grouping: str) -> dict[str, Any]:
        tables = {name: beat_table(paired, grouping) for name, paired in self.pairs.items()}
        total = sum(tables.values(), beat_table(np.empty((0, 2), str), grouping))
        records = {name: beat_scores(table) for name, table in tables.items()}
        return {"total": beat_scores(total), "records": records, "classes": CLASSES, "confusion": total}

    def episode_scores(self) -> dict[str, Any]:
        totals = {kind: np.sum([counts[kind] for counts in self.episodes.values()], 0) for kind in KINDS}
        records = {name: {kind: episode_scores(one[kind]) for kind in KINDS} for name, one in self.episodes.items()}
        return {"total": {kind: episode_scores(counts) for kind, counts in totals.items()}, "records": records}

    def recording_scores(self) -> dict[str, Any]:
        """For each label, the fraction of its recordings in which a thing was found; and F1 for those with any AF."""
        by_label = {
            label: {
                "recordings": len(rows),
                "with": {key: np.mean([row[key] for row in rows]) for key in ("S", "V", "V run", *KINDS)},
                "unreadable": sum(row["unreadable_s"] for row in rows) / sum(row["duration_s"] for row in rows),
            }
            for label, rows in sorted(self.recordings.items())
        }
        true, called = np.array([(row["in AF"], row["AF"]) for rows in self.recordings.values() for row in rows]).T
        return {"labels": by_label, "af_f1": ratio(2 * (true & called).sum(), true.sum() + called.sum())}
