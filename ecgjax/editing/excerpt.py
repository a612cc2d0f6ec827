"""A stretch of signal with the fiducial points of its beats, which is what the editor works on."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The columns of `Excerpt.fiducials`.
P_ON, P_OFF, QRS_ON, PEAK, QRS_OFF, T_ON, T_OFF = range(7)
WAVES = {"P": (P_ON, P_OFF), "QRS": (QRS_ON, QRS_OFF), "ST": (QRS_OFF, T_ON), "T": (T_ON, T_OFF)}
BETWEEN, TIMING = "between waves", "timing"
# What an edit can change in a beat.
BEAT_PROPERTIES = (TIMING, *WAVES)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """`x` is `[time, leads]` before the model's preprocessing. Every place is a sample of `x`, or lies beyond it."""

    x: np.ndarray
    fs: float
    # What the model sees, and what was recorded. Outside the second, the edge is repeated.
    window: range
    recorded: range
    # `[beats, 7]`. A wave that was not found is marked at its usual place.
    fiducials: np.ndarray
    # The beat that the example is about, which always has a beat on either side. None for a segment.
    own: int | None
    # The beats in which no P wave was found.
    without_p: frozenset[int] = frozenset()

    @property
    def beats(self) -> list[int]:
        """The beats that an edit changes: the example's own, or else all."""
        return list(range(len(self.fiducials))) if self.own is None else [self.own]

    @property
    def peaks(self) -> np.ndarray:
        return self.fiducials[:, PEAK]

    @cached_property
    def whole_beats(self) -> list[int]:
        """The edited beats that were recorded from their P wave to their T wave."""
        return [beat for beat in self.beats if self.has(beat, P_ON, T_OFF)]

    @cached_property
    def intervals(self) -> np.ndarray:
        """The samples from each beat to the next, or NaN where either complex was not recorded."""
        seen = np.array([self.has(beat, QRS_ON, QRS_OFF) for beat in range(len(self.fiducials))], bool)
        return np.where(seen[1:] & seen[:-1], np.diff(self.peaks), np.nan)

    def samples(self, seconds: float) -> int:
        return max(1, round(seconds * self.fs))

    def take(self, start: int, stop: int) -> np.ndarray:
        return self.x.take(np.arange(start, stop), 0, mode="clip")

    def has(self, beat: int, first: int, last: int) -> bool:
        """Whether a beat was recorded from one of its fiducial points to another."""
        return self.is_recorded(self.fiducials[beat, first]) and self.is_recorded(self.fiducials[beat, last])

    def is_recorded(self, sample: int) -> bool:
        return int(sample) in self.recorded  # a range would search all its numbers for one of NumPy's

    def shows(self, wave: str) -> bool:
        """Whether the model sees that wave of a beat that is edited."""
        starts, stops = self.fiducials[self.beats][:, WAVES[wave]].T
        return bool(((stops > self.window.start) & (starts < self.window.stop)).any())

    def wave_numbers(self) -> np.ndarray:
        """Number each sample of the window by its wave's place in `WAVES`, with the next number between waves."""
        numbers = np.full(len(self.window), len(WAVES))
        for fiducials in (self.fiducials - self.window.start).clip(0):
            for number, (first, last) in enumerate(WAVES.values()):
                numbers[fiducials[first] : fiducials[last]] = number
        return numbers


def qrs_height(excerpts: Iterable[Excerpt]) -> float:
    """Measure the median complex from trough to peak, as a mean over the leads."""
    complexes = (one.take(onset, offset + 1) for one in excerpts for onset, offset in one.fiducials[:, WAVES["QRS"]])
    return float(np.median([np.ptp(x, axis=0).mean() for x in complexes]))
