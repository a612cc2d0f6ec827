"""The result of `predict`, which can be asked for its doubtful beats, and corrected."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.matching import SAME_BEAT_SECONDS
from ecgjax.io.corrections import Corrections, as_table, read_corrections, require_signal, with_later
from ecgjax.io.files import plain
from ecgjax.io.timed_rows import TimedTable
from ecgjax.notebook import Summarised
from ecgjax.reading.corrected import answers_in
from ecgjax.reading.leads import Leads
from ecgjax.reading.pipeline import Reader
from ecgjax.reading.result import Reading
from ecgjax.reading.spreading import Question, Spreading
from ecgjax.reading.summary import summarize
from ecgjax.report.page import ORANGE
from ecgjax.report.prediction_words import finding
from ecgjax.signals.beat_timing import nearest
from ecgjax.workflows.earlier import origin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FOR_RESEARCH = "For research only; not a medical device."
_MOST_DRAWN_LABELS = 300


@dataclass(frozen=True, eq=False)
class Inputs:
    """A recording's leads, and its `origin`: the model, the source, and a fingerprint of what decides the results.

    `signal` gives the recording's `signal_id`, by which corrections know it. `stored` are those among its results.
    """

    origin: dict[str, str]
    leads: Leads
    signal: Callable[[], str]
    stored: Corrections = ()

    def origin_with(self, corrections: Corrections) -> dict[str, str]:
        said = [(one.time_s, one.label, one.end_s) for one in corrections]
        return self.origin | (origin(self.origin["source"], self.origin["fingerprint"], said) if said else {})


@dataclass(frozen=True, eq=False)
class Case:
    """A recording's `first` reading, before any correction, and the corrections so far."""

    reader: Reader
    inputs: Inputs
    first: Reading
    spreading: Spreading
    corrections: Corrections = ()

    @staticmethod
    def of(reader: Reader, inputs: Inputs, first: Reading) -> Case:
        are_given = inputs.leads.annotations is not None
        return Case(reader, inputs, first, Spreading(first.recording, first.beats, first.rhythm.labels, are_given))

    @cached_property
    def reading(self) -> Reading:
        if not self.corrections:
            return self.first
        return self.reader.corrected(self.inputs.leads, self.first, self.corrections, self.spreading)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return plain(self.inputs.origin_with(self.corrections) | summarize(self.reading))

    def corrected(self, more: Corrections) -> Case:
        """Add corrections to those so far. One that cannot be applied is refused here."""
        if not more:
            return self
        self.require_detector()
        require_signal(more, self.inputs.signal)
        answers_in((*self.corrections, *more), self.first.beats)
        checked = (replace(one, signal=self.inputs.signal()) for one in more)
        return replace(self, corrections=with_later(self.corrections, checked))

    def questions(self, count: int, skipped: Collection[float] = ()) -> list[Question]:
        """The beats most worth checking, as rows of the present reading. None lies at the `skipped` seconds."""
        self.require_detector()
        first, now = self.first.beats, self.reading.beats
        rows = nearest(now.samples, first.samples, 0)
        is_open = np.append(self.reading.rhythm.sure, False)[rows]
        left_out = [*np.flatnonzero(~is_open), *nearest(first.times, np.array(list(skipped)), SAME_BEAT_SECONDS)]
        answers = answers_in(self.corrections, first).of_found
        found = self.spreading.questions(answers, count, [row for row in left_out if row >= 0])
        return [Question(int(rows[one.row]), rows[one.similar], one.stake) for one in found]

    def require_detector(self) -> None:
        if not self.reader.run.is_detector:
            raise EcgjaxError(
                f"{self.reader.run.name} is a classifier, and only a detector's beats can be reviewed. "
                "Use raw-signal, or a run that was fine-tuned from it."
            )


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Summarised):
    """`table` has a row for each beat, or for each segment. `report` is None where no page was written."""

    table: pd.DataFrame
    summary: dict[str, Any]
    finding: str
    report: Path | None
    _case: Case | None = None

    @staticmethod
    def of(case: Case, report: Path | None = None) -> Prediction:
        words = finding(case.summary, case.reading.rows.by_beat)
        return Prediction(pd.DataFrame(case.reading.columns()), case.summary, words, report, case)

    def questions(self, n: int = 1) -> pd.DataFrame:
        """Choose the beats that are most worth checking.

        Args:
            n: How many. Asking one at a time, after each answer, gains more than asking for many at once.

        Returns:
            A table with each beat's `time_s`, its present `label`, and the number of `similar` beats, which an answer
            will decide. It has fewer rows if fewer beats are left to ask about.

        Example:
            >>> list(ecgjax.predict(ecgjax.Recording(ecg, fs=250, leads=("II",))).questions(3))
            ['time_s', 'label', 'similar']
        """
        if not isinstance(n, Integral) or n < 0:
            raise EcgjaxError(f"n is the number of questions, and must be a whole number from 0, not {n!r}.")
        reading, found = self._reviewable.reading, self._reviewable.questions(int(n))
        rows, columns = [one.row for one in found], reading.columns()
        similar = np.array([len(one.similar) for one in found], np.int64)
        return pd.DataFrame({"time_s": columns["time_s"][rows], "label": columns["label"][rows], "similar": similar})

    def corrected(self, answers: TimedTable) -> Prediction:
        """Apply answers, after the earlier ones, and spread them to similar beats. Nothing is changed or written.

        Args:
            answers: `{time_s: label}`, with the label `N`, `S`, `V`, `F`, or `none` for a false beat. A time at which
                there is no beat adds one. `{(start_s, end_s): label}` marks a span as `noise`, `AF` or `not AF`.
                A table or a file of corrections will do too.

        Returns:
            A new `Prediction`, whose labels, episodes and figures follow from all answers so far.

        Example:
            >>> first = ecgjax.predict(ecgjax.Recording(ecg, fs=250, leads=("II",)))
            >>> first.corrected({first.table["time_s"][4]: "V"}).table.loc[4, ["label", "source"]].tolist()
            ['V', 'answered']
        """
        # A new case, so that the two predictions share no summary.
        return Prediction.of(replace(self._reviewable.corrected(read_corrections(answers, "the answers"))))

    def plot(self, start: float = 0, seconds: float = 10) -> Figure:
        """Draw a part of the leads that were read, with the label of each beat or segment, and the episodes.

        Args:
            start: The first second.
            seconds: How many are drawn.

        Returns:
            A Matplotlib figure.

        Example:
            >>> figure = ecgjax.predict(ecgjax.Recording(ecg, fs=250, leads=("II",))).plot(seconds=5)
            >>> "N" in [text.get_text() for text in figure.axes[0].texts]
            True
        """
        reading = self._reviewable.reading
        figure, stop = reading.recording.plot(start, seconds), start + seconds
        top, shown = figure.axes[0], self.table[self.table["time_s"].between(start, stop)][:_MOST_DRAWN_LABELS]
        style: dict[str, Any] = {"transform": top.get_xaxis_transform(), "parse_math": False, "size": 8}
        if reading.rows.wholes:
            top.set_title(textwrap.fill(self.finding, 130), size=9, parse_math=False)
        else:
            for time, label in zip(shown["time_s"], shown["label"], strict=True):
                top.text(time, 1.02, label, ha="center" if reading.rows.by_beat else "left", **style)
        for episode in (one for one in reading.rhythm.episodes if one.start_s < stop and one.end_s > start):
            top.axvspan(first := max(episode.start_s, start), min(episode.end_s, stop), color=ORANGE, alpha=0.25)
            top.text(first, 0.02, episode.kind, **style)
        figure.supxlabel(_FOR_RESEARCH, size=7)
        return figure

    def _facts(self) -> dict[str, object]:
        facts = {"finding": self.finding, "table": f"{len(self.table):,} rows", "report": self.report}
        facts |= {"warnings": " ".join(self.summary.get("warnings", ())), "note": _FOR_RESEARCH}
        return {name: value for name, value in facts.items() if value}

    @property
    def corrections(self) -> pd.DataFrame:
        """All answers so far, as `STEM.corrections.csv` has them. `predict` takes this table as its `corrections`."""
        case = self._reviewable
        return as_table(case.corrections, case.inputs.signal() if case.corrections else "")

    @property
    def _reviewable(self) -> Case:
        if self._case is None:
            raise EcgjaxError("the prediction of a folder, or a pickled one, has no signal. Predict the one recording.")
        return self._case

    def __getstate__(self) -> dict[str, Any]:
        """The results alone go to another process, without the signal and the compiled networks."""
        return vars(self) | {"_case": None}
