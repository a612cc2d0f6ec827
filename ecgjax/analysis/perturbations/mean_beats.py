"""Each class's mean beat, on which the report shows what is used."""

from dataclasses import dataclass

import numpy as np

from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.statistics import patient_means
from ecgjax.editing.excerpt import PEAK, QRS_OFF, QRS_ON

_SECONDS, _SECONDS_FROM_THE_PEAK = (-0.42, 0.52), (0, 0.6)


@dataclass(frozen=True, eq=False)
class MeanBeat:
    """`x` is `[time, leads]`. `time` and the median `fiducials` are in seconds from the QRS complex."""

    time: np.ndarray
    x: np.ndarray
    fiducials: np.ndarray
    # The median RR interval, or NaN if most were not recorded. It is the one before the beat, if that is seen.
    interval: float


def mean_beat(excerpts: Excerpts, rows: np.ndarray) -> MeanBeat | None:
    """Average the beats of some examples, with equal weights for all patients and NaN for what was not recorded."""
    span, side = (_SECONDS_FROM_THE_PEAK, 1) if excerpts.start_at_the_beat else (_SECONDS, -1)
    offsets = np.arange(*(round(seconds * excerpts.fs) for seconds in span))
    signals, fiducials, intervals, patients = [], [], [], []
    for excerpt, patient in zip(excerpts.of(rows), excerpts.data.example_patients[rows], strict=True):
        for beat in excerpt.beats:
            places = excerpt.peaks[beat] + offsets
            recorded = (places >= excerpt.recorded.start) & (places < excerpt.recorded.stop)
            x = excerpt.x.take(places, 0, mode="clip")
            signals.append(np.where(recorded[:, None], x - np.median(x[recorded], 0), np.nan))
            fiducials.append(excerpt.fiducials[beat] - excerpt.fiducials[beat, PEAK])
            known = beat + side >= 0 and excerpt.has(beat + side, QRS_ON, QRS_OFF)
            intervals.append(abs(excerpt.peaks[beat + side] - excerpt.peaks[beat]) if known else np.inf)
            patients.append(patient)
    if not signals:
        return None
    interval = np.median(intervals) / excerpts.fs
    return MeanBeat(
        time=offsets / excerpts.fs,
        x=np.ma.masked_invalid(patient_means(np.stack(signals), np.array(patients))).mean(0).filled(np.nan),
        fiducials=np.median(fiducials, 0) / excerpts.fs,
        interval=interval if np.isfinite(interval) else np.nan,
    )
