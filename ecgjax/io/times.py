"""Read times of day, elapsed times and their units from text."""

import re

import numpy as np
import pandas as pd

_DAY = 86_400
_SECONDS = {
    r"ns|nsec|nano\w*": 1e-9,
    r"us|\u03bcs|usec|\u03bcsec|micros\w*": 1e-6,
    r"ms|msec|millis\w*": 1e-3,
    r"s|secs?|seconds?|sek\w*": 1.0,
    r"mins?|minutes?": 60.0,
}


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


def seconds_per(text: str) -> float | None:
    """The seconds in the unit that ends a text such as `time [ms]` or `timeMs`, if one does."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    return next((s for pattern, s in _SECONDS.items() if words and re.fullmatch(pattern, words[-1])), None)
