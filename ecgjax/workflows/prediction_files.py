"""The files that hold one recording's results."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ecgjax.io.files import write_columns, write_csv, write_json, write_text
from ecgjax.io.folders import real_path, stem_of
from ecgjax.io.result_names import ANNOTATIONS, BEATS, CORRECTIONS, ENDINGS, HOURLY, PAGE, SEGMENTS, SUMMARY
from ecgjax.reading.annotations import write_annotations
from ecgjax.reading.result import Reading
from ecgjax.workflows.earlier import as_stored, keeping_earlier, stored_summary

# The stem of a cohort's own page.
INDEX = "index"
# A recording under a minute, such as a resting ECG, gets no table of hours.
_SHORTEST_FOR_HOURS = 59.5
# It marks the page of a large cohort, whose statements have no reasons.
_NO_REASONS = b'<p id="no-reasons"'


@dataclass(frozen=True)
class ResultFiles:
    """The files of one recording's results, whose names begin with `stem`.

    Writing again replaces what this object wrote, unless that was changed since.
    """

    folder: Path
    stem: str
    _written: dict[str, int] = field(default_factory=dict)

    @property
    def page(self) -> Path:
        return self._path(PAGE)

    def write(
        self,
        reading: Reading,
        summary: dict[str, Any],
        hours: pd.DataFrame | None,
        page: str | None,
    ) -> None:
        others = [self.stem + ending for ending in ENDINGS if ending != SUMMARY]
        with keeping_earlier(self.folder, self.stem + SUMMARY, others, self.stem, self._are_as_written) as scratch:
            new = ResultFiles(scratch, self.stem)
            write_json(new._path(SUMMARY), summary)
            write_columns(new._path(BEATS if reading.rows.by_beat else SEGMENTS), reading.columns())
            if hours is not None:
                write_csv(new._path(HOURLY), hours)
            write_annotations(new._path(ANNOTATIONS), reading)
            if page is not None:
                write_text(new.page, page)
            written = new._times()
        self._written.update(written)

    def finished(
        self, origin: dict[str, str], by_beat: bool, with_page: bool, with_reasons: bool
    ) -> dict[str, Any] | None:
        """The stored summary, if it has this origin and all the other files are there."""
        needed = [BEATS if by_beat else SEGMENTS, ANNOTATIONS, *[PAGE] * with_page]
        is_whole = all(self._path(ending).is_file() for ending in needed)
        if is_whole and with_page and with_reasons and _NO_REASONS in self.page.read_bytes():
            return None
        summary = stored_summary(self._path(SUMMARY)) if is_whole else {}
        if any(summary.get(key) != as_stored(origin[key]) for key in ("source", "fingerprint")):
            return None
        return None if has_hours(summary) and not self._path(HOURLY).is_file() else summary

    def _are_as_written(self) -> bool:
        return bool(self._written) and self._times() == self._written

    def _times(self) -> dict[str, int]:
        return {ending: path.stat().st_mtime_ns for ending in ENDINGS if (path := self._path(ending)).exists()}

    def _path(self, ending: str) -> Path:
        return self.folder / (self.stem + ending)


def result_stems(paths: Sequence[Path], folder: Path | None) -> dict[Path, str]:
    """A name for each file's results. Namesakes are told apart by their ending, and then by a number.

    A file keeps the name that its results have in `folder`, and does not get that of another file's results there.
    """
    files: dict[str, Path] = {}
    for path in paths:  # the header and the signal file of one record, as `100.*` gives them, count once
        files.setdefault(real_path(path), path)
    summaries = sorted(folder.glob(f"*{SUMMARY}")) if folder else ()
    sources = {path.name.removesuffix(SUMMARY): str(stored_summary(path).get("source")) for path in summaries}
    stored = {source: stem for stem, source in sources.items() if stem.casefold() != INDEX}
    stems = {path: stem_of(path) for path in files.values()}
    alike, numbers = Counter(map(str.casefold, stems.values())), Counter[str]()
    # A file that was moved finds its old name free, unless a namesake could be mistaken for it.
    taken = {stem.casefold() for stem in sources if alike[stem.casefold()] != 1 or os.path.lexists(sources[stem])}
    taken |= {INDEX} if folder else set()
    for real, path in files.items():
        if not (stem := stored.get(as_stored(real))):
            stem = first = stems[path] if alike[stems[path].casefold()] == 1 else path.name.replace(".", "-")
            while stem.casefold() in taken:
                numbers[first.casefold()] += 1
                stem = f"{first}-{1 + numbers[first.casefold()]}"
        stems[path] = stem
        taken.add(stem.casefold())
    return stems


def stem_alone(path: Path, folder: Path | None) -> str:
    """The name for the results of a file that is given alone: its own, unless its corrections have another."""
    if folder and any(folder.glob(f"*{CORRECTIONS}")):
        stem = result_stems([path], folder)[path]
        if (folder / (stem + CORRECTIONS)).exists():
            return stem
    return stem_of(path)


def has_hours(summary: dict[str, Any]) -> bool:
    """Whether `hourly.csv` is among the results."""
    return "hrv" in summary and summary["duration_s"] >= _SHORTEST_FOR_HOURS
