"""Tell apart the columns of a table or array: times, counters and leads."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError, listing
from ecgjax.recordings import limits
from ecgjax.recordings.clock import Clock, counter_places, read_clock, spread, whole_rate
from ecgjax.recordings.leads import distinct, is_ecg, is_heart_rate, millivolts_per, require_lead, split_unit
from ecgjax.recordings.recording import Recording, with_rate

_TIME = re.compile(r"time|stamp|elapsed|clock|zeit|tijd|temps|tiempo|tempo|date|datum|^t(?![a-z0-9])", re.I)
_COUNTER = re.compile(r"^(sample\W*(#|n[or]\w*|number|index|id)|index|idx|nseq|seq\w*|row|counter|#)$", re.I)
_SECONDS = {
    r"ns|nsec|nano\w*": 1e-9,
    r"us|\u03bcs|usec|micros\w*": 1e-6,
    r"ms|msec|millis\w*": 1e-3,
    r"s|secs?|seconds?|sek\w*": 1.0,
    r"mins?|minutes?": 60.0,
}


@dataclass(frozen=True, eq=False)
class Column:
    """`unit` is as the file gives it apart from the heading; clock times come as seconds."""

    values: np.ndarray
    heading: str = ""
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns of equal length, with the sampling rate that their file states, if any."""

    columns: list[Column]
    fs: float | None = None
    warnings: tuple[str, ...] = ()

    def to_recording(self, path: Path, fs: float | None, lead: str | None) -> Recording:
        limits.check_size(path, 0, len(self.columns))
        columns = [column for column in self.columns if np.isfinite(column.values).any()]
        times = [column for column in columns if _is_time(column, alone=len(columns) == 1)]
        # A row without a time is no sample: an empty row, a repeated heading, a footer.
        rows = _rows_with_a_value(times or columns, drop_inner=bool(times))
        signal, leads, calibrated = _signal([c for c in columns if c not in times], rows, lead, path)

        warnings = list(self.warnings)
        own, places = _timing(times, rows, warnings)
        if own and self.fs and abs(own / self.fs - 1) > 0.01:
            warnings.append(f"The header states {self.fs:g} Hz, but the times give {own:g} Hz, which was used.")
        elif self.fs:
            own = self.fs
        rate = own or fs
        if rate is None:
            cause = "has no usable time column" if times else "has no time column"
            raise EcgjaxError(f"{path} {cause} and states no sampling rate. Pass it, as in --fs 250.")
        limits.check_rate(path, fs or rate)
        signal = spread(signal, places, fs or rate, path)
        return with_rate(Recording(signal, float(rate), leads, calibrated, tuple(warnings)), fs, path)


def _seconds_per_unit(column: Column) -> float | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.unit or column.heading).casefold())
    return next((s for pattern, s in _SECONDS.items() if words and re.fullmatch(pattern, words[-1])), None)


def _is_time(column: Column, alone: bool) -> bool:
    """Whether a column counts time or rows, by its heading or else by its values."""
    if alone or is_ecg(column.heading) or is_heart_rate(column.heading):
        return False
    if _TIME.search(column.heading) or _COUNTER.search(column.heading) or column.unit == "s":
        return True
    head = column.values[:4096][np.isfinite(column.values[:4096])]
    steps = np.diff(head)
    rising = len(steps) > 1 and (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.2
    return bool(rising) or counter_places(head) is not None


def _rows_with_a_value(columns: list[Column], drop_inner: bool) -> slice | np.ndarray:
    if not columns:
        return slice(0)
    filled = np.logical_or.reduce([np.isfinite(column.values) for column in columns])
    if drop_inner and not filled.all():
        return filled
    return slice(0, len(filled) - int(filled[::-1].argmax()))


def _signal(
    columns: list[Column], rows: slice | np.ndarray, lead: str | None, path: Path
) -> tuple[np.ndarray, tuple[str, ...], bool]:
    if not columns:
        raise EcgjaxError(f"{path} has no column of ECG samples.")
    headings = [column.heading for column in columns]
    if lead is None and any(map(is_heart_rate, headings)) and not any(map(is_ecg, headings)):
        raise EcgjaxError(f"{path} is a heart-rate export ({listing(headings, 4)}), not an ECG. Export the ECG itself.")
    names = distinct([split_unit(heading)[0] for heading in headings])
    keep = range(len(names)) if lead is None else [require_lead(names, split_unit(lead)[0], path)]
    scales = [split_unit(headings[i])[1] or millivolts_per(columns[i].unit) for i in keep]
    signal = np.empty((len(columns[0].values[rows]), len(keep)), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for position, (i, scale) in enumerate(zip(keep, scales, strict=True)):
            np.multiply(columns[i].values[rows], scale or 1.0, out=signal[:, position], casting="same_kind")
    signal[np.isinf(signal)] = np.nan
    return signal, tuple(names[i] for i in keep), any(scales)


def _timing(
    times: list[Column], rows: slice | np.ndarray, warnings: list[str]
) -> tuple[float | None, np.ndarray | None]:
    """The rate and the rows' places by the steadiest clock; failing that, the places by a counter."""
    clocks: list[tuple[Clock, float | None]] = []
    places = None
    for column in times:
        values, unit = column.values[rows].astype(np.float64, copy=False), _seconds_per_unit(column)
        if unit is None and (counted := counter_places(values)) is not None:
            places = counted
        elif not _COUNTER.search(column.heading) and np.isfinite(values).all() and (clock := read_clock(values)):
            clocks.append((clock, unit))
    if not clocks:
        return None, places
    clock, unit = min(clocks, key=lambda c: (c[1] is None, c[0].backward_steps, c[1] or 1))
    if unit is None:
        # The rates of ECGs span less than a factor of 1,000, so at most one unit gives one.
        units = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
        name = next((name for name in units if 50 <= 1 / (clock.step * units[name]) <= 10_000), None)
        if name is None:
            return None, clock.places
        unit = units[name]
        if name != "seconds":
            warnings.append(f"The time column names no unit; only {name} give the rate of an ECG.")
    if clock.backward_steps:
        warnings.append(f"The times step backwards {clock.backward_steps} times; rows were kept in file order.")
    return whole_rate(1 / (clock.step * unit), len(values)), clock.places
