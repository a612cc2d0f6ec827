"""From a column of times or counters to a sampling rate, and to the place of each row on an even grid."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits
from ecgjax.io.packets import find_packets

_NEIGHBOURS = np.arange(16)


@dataclass(frozen=True, eq=False)
class Clock:
    """`step` is in the column's unit. `places` is None where no row is missing.

    Stamps that belong to packets fix the step only to within the share `error`.
    """

    step: float
    places: np.ndarray | None
    backward_steps: int
    error: float = 0.0


def read_clock(times: np.ndarray) -> Clock | None:
    """Fit an even grid to times that may be rounded, jittered or have gaps. None where they do not advance.

    The step comes from the whole span, since rounding makes single steps wrong by a tenth or more.
    """
    if packets := find_packets(times):
        advance = np.ones(len(times), np.int64)
        advance[packets.starts] += packets.lost
        return Clock(packets.step, np.cumsum(advance) - 1 if packets.lost.any() else None, 0, packets.error)
    steps = np.diff(times)
    sample = steps[:: max(1, len(steps) // 1_000_000) | 1]
    if not (sample > 0).any():
        return None
    median, high = np.quantile(sample[sample > 0], [0.5, 0.9])
    longest = max(1.5 * median, 1.25 * high)
    jumps = np.flatnonzero((steps > longest) | (steps < -longest))
    if len(jumps) > len(steps) / 4:
        return None

    def mean_step(without: np.ndarray) -> float:
        return float(times[-1] - times[0] - steps[without].sum()) / (len(steps) - len(without))

    # A stamp that is merely late or early is made up for by its neighbours; a gap shifts all that follows.
    step = mean_step(jumps)
    before = np.clip(jumps[:, None] - _NEIGHBOURS, 0, None)
    after = np.clip(jumps[:, None] + 1 + _NEIGHBOURS, None, len(steps))
    early, late = times[before] - before * step, times[after] - after * step
    gaps = jumps[(steps[jumps] > 0) & (late.min(1) - early.max(1) > step / 2)]
    resets = jumps[(steps[jumps] < 0) & (early.min(1) - late.max(1) > step / 2)]
    step = mean_step(np.concatenate([gaps, resets]))
    if not step > 0:
        return None
    backward = int((steps < 0).sum())
    if not len(gaps):
        return Clock(step, None, backward)
    advance = np.ones(len(times), np.int64)
    advance[gaps + 1] = np.round(np.minimum(steps[gaps] / step, 2.0**40))
    places = np.cumsum(advance, out=advance) - 1
    return Clock(step if len(resets) else float(times[-1] - times[0]) / places[-1], places, backward)


def counter_places(values: np.ndarray) -> np.ndarray | None:
    """The places that a row counter gives, also one that wraps around. None where it is no counter."""
    head = np.diff(values[:4096])
    if len(values) < 3 or not (head == 1).mean() > 0.85 or not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    if (steps < 0).any() and values.min() not in (0, 1):
        return None
    steps[steps < 0] += values.max() - values.min() + 1
    return np.concatenate([[0], np.cumsum(np.clip(steps, 1, 2.0**40))]).astype(np.int64)


def whole_rate(fs: float, samples: int, error: float) -> float:
    """The nearest whole rate, where it lies within the share `error`, or differs by less than a sample in all."""
    near = np.isfinite(fs) and abs(round(fs) / fs - 1) < max(1 / samples, error)
    return float(round(fs)) if near else round(fs, 6)


def check_jumps(signal: np.ndarray, length: int, longest: float, after: float, fs: float, path: Path) -> None:
    """Refuse a signal that its gaps would make far too long. The `longest` jump comes `after` so many samples."""
    limits.check_size(path, length, signal.shape[1], fs)
    if limits.is_mostly_gaps(len(signal), length):
        raise EcgjaxError(
            f"{path}: its times jump by {longest / fs:,.0f} s after sample {after:,}, far more than was recorded. "
            "Split the file there."
        )


def spread(signal: np.ndarray, places: np.ndarray | None, fs: float, path: Path) -> np.ndarray:
    """Put the rows of `[rows, leads]` at their places, with NaN between them."""
    if places is None or places[-1] + 1 == len(signal):
        return signal
    length = int(places.max()) + 1
    check_jumps(signal, length, np.diff(places).max(), int(np.diff(places).argmax()) + 1, fs, path)
    result = np.full((length, signal.shape[1]), np.nan, np.float32)
    result[places] = signal
    return result
