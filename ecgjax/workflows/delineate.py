"""`ecgjax.delineate`."""

import numpy as np
import pandas as pd

from ecgjax.detector.loading import wave_finder
from ecgjax.detector.waves import BOUNDS
from ecgjax.inference.delineation import wave_bounds
from ecgjax.io.paths import PathLike
from ecgjax.io.recording import Recording
from ecgjax.workflows.predict import Predictor


def delineate(recording: Recording | PathLike, *, lead: str | None = None, fs: float | None = None) -> pd.DataFrame:
    """A row for each beat of a file or a `Recording`: its `sample`, and where P, QRS and T start and end.

    All are samples at the recording's own rate. NaN stands for a wave that is absent, or that cannot be seen whole.
    """
    labelling = Predictor(None).label(recording, lead, fs)
    x, beats = labelling.recording.signal[:, 0], labelling.beats
    bounds = wave_bounds(x, labelling.recording.fs, beats, wave_finder(), np.array([[0, len(x)]]))
    return pd.DataFrame({"sample": beats.samples, **dict(zip(BOUNDS, bounds.T, strict=True))})
