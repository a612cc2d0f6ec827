"""The files that hold one recording's results."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.inference.annotations import write_annotations
from ecgjax.inference.labelling import Labelling
from ecgjax.io.files import write_csv, write_csv_in_parts, write_json, write_text
from ecgjax.targets import output_columns
from ecgjax.workflows.earlier import WRITING, set_aside, stored_with_origin

# Not "atr": results may be written beside a record's reference annotations.
ANNOTATOR = "ecgjax"
ENDINGS = SUMMARY, BEATS, SEGMENTS, HOURLY, ANNOTATIONS, PAGE = (
    ".summary.json",
    ".beats.csv",
    ".segments.csv",
    ".hourly.csv",
    f".{ANNOTATOR}",
    ".html",
)
# A recording under a minute, such as a resting ECG, gets no table of hours.
_SHORTEST_FOR_HOURS = 59.5
_ROWS_AT_ONCE = 100_000
# It marks the page of a large cohort, whose statements have no reasons.
_NO_REASONS = b'<p id="no-reasons"'
EXPLANATION_ENDINGS = (".explanation.json", ".explanation.csv", ".explanation.html")


@dataclass(frozen=True)
class ResultFiles:
    """Their names begin with `stem`."""

    folder: Path
    stem: str

    @property
    def page(self) -> Path:
        return self._path(PAGE)

    def write(
        self,
        labelling: Labelling,
        table: pd.DataFrame,
        summary: dict[str, Any],
        hours: pd.DataFrame | None,
        page: str | None,
    ) -> None:
        """The summary comes first. Whenever the process is killed, the other files are then known to belong to it."""
        with WRITING:
            others = [self.stem + ending for ending in ENDINGS if ending != SUMMARY]
            set_aside(self.folder, self.stem + SUMMARY, others, summary, self.stem)
            write_json(self._path(SUMMARY), summary)
            parts = (table[start : start + _ROWS_AT_ONCE] for start in range(0, len(table) or 1, _ROWS_AT_ONCE))
            with_exact_times = (part.assign(time_s=part["time_s"].astype(str)) for part in parts)
            write_csv_in_parts(self._path(BEATS if labelling.by_beat else SEGMENTS), with_exact_times)
            if hours is not None:
                write_csv(self._path(HOURLY), hours)
            write_annotations(self._path(ANNOTATIONS), labelling)
            if page is not None:
                write_text(self.page, page)

    def finished(
        self, origin: dict[str, str], by_beat: bool, with_page: bool, with_reasons: bool
    ) -> dict[str, Any] | None:
        """The stored summary, if it has this origin and all the other files are there."""
        needed = [BEATS if by_beat else SEGMENTS, ANNOTATIONS, *[PAGE] * with_page]
        is_whole = all(self._path(ending).is_file() for ending in needed)
        if is_whole and with_page and with_reasons and _NO_REASONS in self.page.read_bytes():
            return None
        summary = stored_with_origin(self._path(SUMMARY), origin) if is_whole else None
        return None if summary and has_hours(summary) and not self._path(HOURLY).is_file() else summary

    def _path(self, ending: str) -> Path:
        return self.folder / (self.stem + ending)


def has_hours(summary: dict[str, Any]) -> bool:
    """Whether `hourly.csv` is among the results."""
    return "hrv" in summary and summary["duration_s"] >= _SHORTEST_FOR_HOURS


def columns_of(labelling: Labelling, first: int = 0) -> dict[str, np.ndarray]:
    """Those of `beats.csv` or `segments.csv`, for a signal that starts at the sample `first` of its recording."""
    samples = first + labelling.samples
    # Seven digits would leave a week's times coarser than its samples.
    columns = {"sample": samples, "time_s": (samples / labelling.recording.fs).round(4), "label": labelling.labels}
    return columns | output_columns(labelling.probabilities, labelling.classes, labelling.target.regression)
