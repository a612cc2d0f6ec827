"""`ecgjax.delineate`."""

import numpy as np
import pandas as pd

from ecgjax.reading.intervals import wave_bounds
from ecgjax.reading.waves import BOUNDS
from ecgjax.workflows.predictor import Predictor, Source


def delineate(recording: Source, *, lead: str | None = None, fs: float | None = None) -> pd.DataFrame:
    """Find where the P wave, the QRS complex and the T wave of each beat start and end.

    Args:
        recording: A file, a `Recording` or a `wfdb.Record`.
        lead: The channel to read.
        fs: The sampling rate in Hz, where the file states none.

    Returns:
        A row for each beat, in samples at the recording's own rate. NaN stands for a wave that is absent, or that
        cannot be seen whole.

    Example:
        >>> list(ecgjax.delineate(ecgjax.Recording(ecg, fs=250, leads=("II",))))
        ['sample', 'p_onset', 'p_offset', 'qrs_onset', 'qrs_offset', 't_onset', 't_offset']
    """
    predictor = Predictor(None)
    (reading,) = predictor.reader.label([predictor.open(recording, lead, fs).leads])
    x, beats = reading.recording.signal[:, 0], reading.beats
    bounds = wave_bounds(x, beats, reading.rhythm, np.array([[0, len(x)]]))
    return pd.DataFrame({"sample": beats.samples, **dict(zip(BOUNDS, bounds.T, strict=True))})
