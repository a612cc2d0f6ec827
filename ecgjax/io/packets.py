"""Times that belong to packets of samples, as a wireless sensor sends them.

All rows of a packet have one stamp, or they step evenly from a stamp that is early or late. Either way, only the
first row of each packet tells the time. A packet was lost only where all that follow it are late.
"""

from dataclasses import dataclass

import numpy as np

_SMALLEST_PACKET, _FEWEST_PACKETS = 4, 6
# The packets on each side of a border whose lateness is compared.
_NEIGHBOURS = 15


@dataclass(frozen=True, eq=False)
class Packets:
    """`step` is known to within the share `error`. `lost` counts the samples missing before each row in `starts`."""

    step: float
    error: float
    starts: np.ndarray
    lost: np.ndarray


def find_packets(times: np.ndarray) -> Packets | None:
    """Find the packets in which the samples were stamped, or give None if the times do not come in packets."""
    steps = np.diff(times)
    usual = float(np.median(steps[:: max(1, len(steps) // 1_000_000) | 1])) if len(steps) else -1.0
    # Small slips count only where they keep to a grid of packets, for rounding makes them too.
    borders = np.flatnonzero(np.abs(steps - usual) > usual / 100)
    if np.gcd.reduce(np.diff(borders)) < _SMALLEST_PACKET:
        borders = np.flatnonzero(np.abs(steps - usual) > usual / 2)
    if usual < 0 or len(borders) < _FEWEST_PACKETS or np.quantile(np.diff(borders), 0.25) < _SMALLEST_PACKET:
        return None
    # Jumps that all go one way are true gaps, or rounding.
    if usual and not 0.25 <= (steps[borders] < usual).mean() <= 0.75:
        return None
    # A first packet may be cut short, and then a stamp that all its rows share is not that of its first row.
    starts = np.append(0, borders + 1) if usual else borders + 1
    # A border shows only where the stamp is off, so the distance between two may be several packets.
    common_size = int(np.gcd.reduce(np.diff(borders)))
    size = common_size if common_size >= _SMALLEST_PACKET else float(np.median(np.diff(borders)))
    within = (times[-1] - times[0] - steps[borders].sum()) / (len(steps) - len(borders))
    # Over several packets at a time, so that stamps which come in bursts average out.
    span = max(1, min(8, len(starts) // 8))
    step = within or float(np.median((times[starts[span:]] - times[starts[:-span]]) / (starts[span:] - starts[:-span])))
    if not step > 0:
        return None
    shifts = _lasting_shifts(times[starts] / step - starts, size)
    fitted, error = _fit(starts, times[starts], np.cumsum(shifts != 0))
    # Where packets have one size, only whole ones get lost.
    whole = size if (np.diff(starts) % size == 0).mean() > 0.8 else 1
    lost = (np.round(np.clip(shifts, 0, 2.0**40) / whole) * whole).astype(np.int64)
    return Packets(within if abs(within / fitted - 1) <= error else fitted, error, starts, lost) if fitted > 0 else None


def _lasting_shifts(lateness: np.ndarray, size: float) -> np.ndarray:
    """Find by how many samples the `lateness` changes for good at each packet, which mostly is 0."""
    jumps = np.diff(lateness, prepend=lateness[0])
    jitter = 1.5 * float(np.median(np.abs(jumps)))
    padded = np.pad(lateness, _NEIGHBOURS, "median", stat_length=(1, 3))  # one late last stamp proves no loss
    windows = np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS)
    medians, means = np.median(windows, 1), windows.mean(1)
    change, sharpness = (levels[_NEIGHBOURS:-1] - levels[: -_NEIGHBOURS - 1] for levels in (medians, means))
    shifts = np.zeros(len(lateness))
    shifted = np.abs(change) > max(size / 2, 2 * jitter)
    for start, stop in np.flatnonzero(np.diff(shifted, prepend=False, append=False)).reshape(-1, 2):
        near = np.arange(start, stop)
        clear = near[np.abs(jumps[near]) > max(size / 2, 5 * jitter)]
        if len(clear) > 1 and (jumps[clear] > 0).all():
            shifts[clear] = jumps[clear]
        else:
            at = clear[0] if len(clear) == 1 else near[np.abs(sharpness[near]).argmax()]
            shifts[at] = medians[stop - 1 + _NEIGHBOURS] - medians[start]
    return shifts


def _fit(rows: np.ndarray, times: np.ndarray, stretch: np.ndarray) -> tuple[float, float]:
    """The slope that all stretches between shifts share, and four standard errors of it, as a share."""

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(stretch, values) / np.bincount(stretch).clip(1))[stretch]

    x, y = centred(rows), centred(times - times[0])
    if not x @ y > 0:
        return 0.0, 0.0
    slope = float(x @ y / (x @ x))
    return slope, 4 * float((y - slope * x).std() / np.sqrt(x @ x)) / slope
