"""Times of day and elapsed times, as text."""

import numpy as np
import pandas as pd

_DAY = 86_400


def seconds_of(cells: pd.Series) -> np.ndarray:
    """The seconds in a whole column, counted on past midnight."""
    return past_midnight(seconds_on_the_clock(cells))


def seconds_on_the_clock(cells: pd.Series) -> np.ndarray:
    """The seconds in `m:ss.f` or `h:mm:ss.f`. A date is passed over: `01/02` is ambiguous, midnight is not."""
    parts = cells.astype(str).str.extract(r"(?:(\d{1,6}):)?(\d{1,6}):(\d\d(?:[.,]\d+)?)")
    parts[2] = parts[2].str.replace(",", ".")
    hours, minutes, seconds = parts.astype(np.float64).to_numpy().T
    return 3600 * np.nan_to_num(hours) + 60 * minutes + seconds


def past_midnight(seconds: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(seconds))
    steps = np.diff(seconds[known])
    # A 12-hour clock, and one that shows only minutes, turn over sooner.
    turns = np.select([steps < -_DAY * 0.75, steps < -_DAY * 0.4, steps < -3500], [_DAY, _DAY / 2, 3600], 0)
    seconds[known[1:]] += np.cumsum(turns)
    return seconds
