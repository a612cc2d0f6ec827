"""One recording under review: its corrections go to the disk at once, and its other results follow."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.matching import SAME_BEAT_SECONDS
from ecgjax.formatting import clock
from ecgjax.io.corrections import Correction, Corrections
from ecgjax.reading.holter import hourly
from ecgjax.report.highlights import highlights
from ecgjax.report.prediction import page_values
from ecgjax.report.review import Shown, panel, review_page
from ecgjax.report.viewer import viewer_marks
from ecgjax.signals.beat_timing import nearest
from ecgjax.signals.filters import bridge
from ecgjax.workflows.corrections_file import CorrectionsFile
from ecgjax.workflows.prediction import Case, Inputs
from ecgjax.workflows.prediction_files import ResultFiles, has_hours, result_stems
from ecgjax.workflows.predictor import Predictor


class ReviewSession:
    """The file of corrections is the only state. It is read again for each change, since others may change it too."""

    def __init__(self, predictor: Predictor, inputs: Inputs, path: Path, folder: Path) -> None:
        self._predictor, self._files = predictor, ResultFiles(folder, result_stems([path], folder)[path])
        self.file = CorrectionsFile(folder, self._files.stem, inputs.signal)
        self._first = self._case = Case.of(predictor.reader, inputs, *predictor.reader.read([inputs.leads]))
        self._first.require_detector()
        self._saved: Case | None = None
        self._follow(self.file.read())

    def page(self) -> str:
        self._follow(self.file.read())
        return self._page(with_signal=True)

    def answer(self, correction: Correction) -> str:
        """Store and apply a correction. Returns what it did, in a sentence."""
        before = self._case.reading
        self._change(lambda stored: self._first.corrected((*stored, correction)).corrections)
        now, rows = self._case.reading, nearest(self._case.reading.beats.samples, before.beats.samples, 0)
        others = (rows >= 0) & (np.abs(before.beats.times - correction.time_s) > SAME_BEAT_SECONDS)
        changed = int((now.rows.labels[rows[others]] != before.rows.labels[others]).sum())
        more = {0: "No other label", 1: "One other label"}.get(changed, f"{changed:,} other labels")
        return f"Saved: {_in_words(correction)}. {more} changed."

    def undo(self) -> str:
        """Take back the last correction, also one of an earlier day."""
        if not (stored := self.file.read()):
            raise EcgjaxError("there is nothing to undo.")
        self._change(lambda now: tuple(one for one in now if one != stored[-1]))
        return f"Undone: {_in_words(stored[-1])}."

    def panel(self, picked: float | None, skipped: Sequence[float]) -> dict[str, Any]:
        """The beat at the `picked` second, or else the next question: its `time`, its `label` and its `html`."""
        case, reading = self._case, self._case.reading
        shown: Shown | None
        if picked is not None:
            row = int(nearest(reading.beats.times, np.array([picked]), SAME_BEAT_SECONDS)[0])
            shown = Shown(self._apex_near(picked), None) if row < 0 else Shown(reading.beats.times[row], row)
        else:
            questions = case.questions(1, skipped)
            shown = Shown(reading.beats.times[questions[0].row], questions[0].row, questions[0]) if questions else None
        label = None if shown is None or shown.row is None else str(reading.rows.labels[shown.row])
        return {
            "time": shown and round(float(shown.time), 4),
            "label": label,
            "html": panel(reading, case.summary, shown),
        }

    def report(self) -> dict[str, Any]:
        """What changes with the corrections: the page without its signal, and the marks on the paper."""
        return {"html": self._page(with_signal=False), "marks": viewer_marks(self._case.reading, self._case.summary)}

    def save(self) -> None:
        """Write the results, as `predict` does, unless they are up to date."""
        if (case := self._case) is not self._saved:
            self._predictor.finish(case, self._files)
            self._saved = case

    def _change(self, changed: Callable[[Corrections], Corrections]) -> None:
        self._follow(self.file.change(changed))

    def _follow(self, corrections: Corrections) -> None:
        if corrections != self._case.corrections:
            self._case = self._first.corrected(corrections)

    def _page(self, with_signal: bool) -> str:
        reading, summary = self._case.reading, self._case.summary
        hours = hourly(reading) if has_hours(summary) else None
        values = page_values(
            self._files.stem, reading, summary, hours, highlights(self._predictor.run, reading, summary), []
        )
        return review_page(reading, values, self.file.path, with_signal)

    def _apex_near(self, time: float) -> float:
        """Where a missed beat is put: at the largest deflection near a click."""
        recording = self._case.reading.recording
        centre = min(max(round(time * recording.fs), 0), len(recording.signal) - 1)
        reach = math.ceil(SAME_BEAT_SECONDS / 2 * recording.fs)
        start = max(0, centre - reach)
        x = bridge(recording.signal[start : centre + reach + 1, self._case.reading.beats.clearest_lead(start, centre)])
        return float(start + np.abs(x - np.median(x)).argmax()) / recording.fs


def _in_words(correction: Correction) -> str:
    if correction.end_s is not None:
        return f"{correction.label} from {clock(correction.time_s)} to {clock(correction.end_s)}"
    return f"{'no beat' if correction.label == 'none' else correction.label} at {clock(correction.time_s)}"
