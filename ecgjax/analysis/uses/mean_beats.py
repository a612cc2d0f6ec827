"""Each class's mean beat, on which the report shows what is used."""

from dataclasses import dataclass

import numpy as np

from ecgjax.analysis.statistics import patient_means
from ecgjax.analysis.uses.excerpt import PEAK, QRS_OFF, QRS_ON
from ecgjax.analysis.uses.excerpts import Excerpts

_SECONDS = (-0.42, 0.52)


@dataclass(frozen=True, eq=False)
class MeanBeat:
    """`x` is `[time, leads]`. `time` and the median `marks` are in seconds from the QRS complex."""

    time: np.ndarray
    x: np.ndarray
    marks: np.ndarray
    # The median seconds since the beat before, or NaN if most of those were not recorded.
    interval: float


def mean_beat(excerpts: Excerpts, rows: np.ndarray) -> MeanBeat | None:
    """Every patient weighs the same. What was not recorded is NaN."""
    offsets = np.arange(*(round(seconds * excerpts.fs) for seconds in _SECONDS))
    signals, marks, intervals, patients = [], [], [], []
    for excerpt, patient in zip(excerpts.of(rows), excerpts.data.example_patients[rows], strict=True):
        for beat in excerpt.beats:
            places = excerpt.peaks[beat] + offsets
            recorded = (places >= excerpt.recorded.start) & (places < excerpt.recorded.stop)
            x = excerpt.x.take(places, 0, mode="clip")
            signals.append(np.where(recorded[:, None], x - np.median(x[recorded], 0), np.nan))
            marks.append(excerpt.marks[beat] - excerpt.marks[beat, PEAK])
            follows = beat > 0 and excerpt.has(beat - 1, QRS_ON, QRS_OFF)
            intervals.append(excerpt.peaks[beat] - excerpt.peaks[beat - 1] if follows else np.inf)
            patients.append(patient)
    if not signals:
        return None
    interval = np.median(intervals) / excerpts.fs
    return MeanBeat(
        time=offsets / excerpts.fs,
        x=np.ma.masked_invalid(patient_means(np.stack(signals), np.array(patients))).mean(0).filled(np.nan),
        marks=np.median(marks, 0) / excerpts.fs,
        interval=interval if np.isfinite(interval) else np.nan,
    )
