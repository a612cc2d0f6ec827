"""The figures of a Holter report: heart rate, variability, patterns of V beats, and all of them by the hour."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ecgjax.evaluation.metrics import ratio
from ecgjax.reading.beats.silences import PAUSE_SECONDS
from ecgjax.reading.episodes import KINDS, spans_of
from ecgjax.reading.rhythm import ventricular_runs
from ecgjax.reading.variability import variability
from ecgjax.signals.spans import covered, lengths, merged, spans

if TYPE_CHECKING:
    from ecgjax.reading.result import Reading

HOUR = 3600
# One early beat is no heart rate, so the extremes are over so many intervals in a row.
_RATE_BEATS = 8
# A pattern has so many V beats or more, each this many beats after the last.
_PATTERN_BEATS, _PERIODS = 3, {"bigeminy": 2, "trigeminy": 3}


@dataclass(frozen=True, eq=False)
class BeatTrain:
    """Each beat's time and AAMI class, and the seconds to the next beat, which are NaN across an unreadable span."""

    times: np.ndarray
    classes: np.ndarray
    rr: np.ndarray
    in_af: np.ndarray

    @cached_property
    def nn_intervals(self) -> np.ndarray:
        """The intervals in ms, with NaN for a pause and for each that is not between two normal beats outside AF."""
        sinus = (self.classes == "N") & ~self.in_af
        return np.where(sinus[:-1] & sinus[1:] & (self.rr < PAUSE_SECONDS), 1000 * self.rr, np.nan)

    def variability(self, start: float, stop: float) -> dict[str, float | None]:
        """The heart-rate variability of the intervals that start between these seconds."""
        rows = slice(*np.searchsorted(self.times, [start, stop]))
        return variability(self.nn_intervals[rows], self.times[1:][rows] - start, stop - start)

    @cached_property
    def v_runs(self) -> np.ndarray:
        """The first and the last beat of each run of V beats, as `[runs, 2]`."""
        return ventricular_runs(self.classes == "V", np.isfinite(self.rr))

    @cached_property
    def couplets(self) -> np.ndarray:
        """The time of each pair of V beats that is no part of a longer run."""
        runs = ventricular_runs(self.classes == "V", np.isfinite(self.rr), fewest=2)
        return self.times[runs[lengths(runs) == 1, 0]]

    @cached_property
    def pattern_spans(self) -> dict[str, np.ndarray]:
        """`[spans, 2]` of seconds in bigeminy and in trigeminy. Each V beat counts once, with its whole cycle."""
        rows, found = np.flatnonzero(self.classes == "V"), {}
        single = (np.diff(rows, prepend=-2) > 1) & (np.diff(rows, append=len(self.times) + 1) > 1)
        unseen = np.append(0, np.cumsum(np.isnan(self.rr)))[rows]
        for name, period in _PERIODS.items():
            runs = spans((np.diff(rows) == period) & (np.diff(unseen) == 0) & single[:-1] & single[1:])
            runs = runs[lengths(runs) + 1 >= _PATTERN_BEATS]
            single[runs], ends = False, rows[runs]
            cycle = np.diff(self.times[ends]) / (np.diff(ends) / period)
            found[name] = merged([np.clip(self.times[ends] + cycle * [-0.5, 0.5], 0, self.times.max(initial=0))])
        return found

    @cached_property
    def patterns(self) -> dict[str, float]:
        seconds = {f"{name}_s": lengths(some).sum() for name, some in self.pattern_spans.items()}
        return {"couplets": len(self.couplets), **seconds}


def heart_rate(rr: np.ndarray) -> dict[str, float | None]:
    known = np.isfinite(rr)
    steady = np.convolve(rr, np.ones(_RATE_BEATS) / _RATE_BEATS, "valid") if len(rr) >= _RATE_BEATS else rr[:0]
    rates = 60 / steady[np.isfinite(steady)]
    return {
        "mean": ratio(60 * known.sum(), rr[known].sum()),
        "min": rates.min() if len(rates) else None,
        "max": rates.max() if len(rates) else None,
    }


def hourly(reading: "Reading") -> pd.DataFrame:
    """A row for each hour from the start of the recording. An interval belongs to the hour in which it starts."""
    beats, fs = reading.train, reading.recording.fs
    seconds = len(reading.recording.signal) / fs
    edges = np.append(np.arange(0, seconds, HOUR), seconds)
    rows = []
    for hour in pairwise(edges):
        first, stop = np.searchsorted(beats.times, hour)
        rate, counts = heart_rate(beats.rr[first:stop]), Counter(reading.rows.labels[first:stop].tolist())
        row = {"beats": stop - first, "heart_rate": rate["mean"], "heart_rate_min": rate["min"]}
        row |= {"heart_rate_max": rate["max"]} | beats.variability(*hour)
        rows.append(row | {f"count_{name}": counts[name] for name in dict.fromkeys([*reading.rows.classes, "Q"])})
    events = {"couplets": beats.couplets, "v_runs": beats.times[beats.v_runs[:, 0]]}
    stretches = beats.pattern_spans | {kind: spans_of(reading.rhythm.episodes, kind) for kind in KINDS}
    stretches["unreadable"] = reading.rows.unreadable.spans / fs
    return pd.concat(
        [
            pd.DataFrame({"hour": range(len(rows)), "start_s": edges[:-1], "duration_s": np.diff(edges)}),
            pd.DataFrame(rows).infer_objects(),
            pd.DataFrame({name: np.histogram(times, edges)[0] for name, times in events.items()}),
            pd.DataFrame(
                {f"{name}_s": covered(edges[:-1], edges[1:], some).round(3) for name, some in stretches.items()}
            ),
        ],
        axis=1,
    )
