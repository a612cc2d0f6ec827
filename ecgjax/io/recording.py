"""A recording in memory, whatever file it came from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecgjax.errors import EcgjaxError, listing, option
from ecgjax.io import limits
from ecgjax.notebook import Summarised, draw_leads

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_UNIT = "The file names no unit. Its values were taken as mV, which this model needs."


class NoRate(EcgjaxError):
    """A file states no sampling rate, and none was given."""


@dataclass(frozen=True, eq=False, repr=False)
class Recording(Summarised):
    """An ECG in memory. `read_recording` returns one, and `predict` and `delineate` take one.

    Attributes:
        signal: `[time, leads]` in mV, with NaN for missing samples.
        fs: The sampling rate in Hz.
        leads: A name for each lead.
        calibrated: False where the file gives no unit or no scale, so that the values are the file's own.
        warnings: What the reader had to assume.

    Example:
        >>> ecgjax.Recording(np.zeros((2500, 1)), fs=250, leads=("II",)).calibrated
        True
    """

    signal: np.ndarray
    fs: float
    leads: tuple[str, ...]
    calibrated: bool = True
    warnings: tuple[str, ...] = ()

    def plot(self, start: float = 0, seconds: float = 10) -> Figure:
        """Draw a part of each lead.

        Args:
            start: The first second.
            seconds: How many are drawn.

        Returns:
            A Matplotlib figure.

        Example:
            >>> len(ecgjax.Recording(ecg, fs=250, leads=("II",)).plot(seconds=5).axes)
            1
        """
        return draw_leads(self.signal, self.fs, self.leads, "mV" if self.calibrated else "no unit", start, seconds)

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {
            "length": f"{len(self.signal) / self.fs:,.6g} s at {self.fs:g} Hz",
            "leads": listing(self.leads, 12),
            "unit": "mV" if self.calibrated else "unknown",
        }
        return facts | ({"warnings": " ".join(self.warnings)} if self.warnings else {})


def with_rate(recording: Recording, fs: float | None, path: Path) -> Recording:
    """Let the user's rate overrule the file's, with a warning where they differ."""
    if fs is not None and abs(fs / recording.fs - 1) > 0.002:
        given = option("fs", f"{fs:g}")
        warning = f"{given} contradicts the file, which gives {recording.fs:g} Hz; {fs:g} Hz was used."
        recording = replace(recording, fs=float(fs), warnings=(*recording.warnings, warning))
    limits.check_rate(path, recording.fs)
    limits.check_size(path, len(recording.signal), len(recording.leads), recording.fs)
    return recording
