"""Tell apart the columns of a table or array: times, counters and leads."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError, listing, option
from ecgjax.io import limits
from ecgjax.io.clock import Clock, counter_places, read_clock, spread, whole_rate
from ecgjax.io.dialect import RATE_KEY
from ecgjax.io.ecg_likeness import TYPICAL_RATE, UNLIKELY, ecg_likeness
from ecgjax.io.leads import distinct, is_ecg, is_heart_rate, is_other, millivolts_per, require_lead, split_unit
from ecgjax.io.recording import NoRate, Recording, with_rate
from ecgjax.io.times import seconds_per

_TIME = re.compile(r"time|stamp|elapsed|clock|zeit|tijd|temps|tiempo|tempo|date|datum|^t(?![a-z0-9])", re.I)
_COUNTER = re.compile(r"^(sample\W*(#|n[or]\w*|number|index|id)|index|idx|nseq|seq\w*|row|counter|packet\w*|#)$", re.I)
_RATE = re.compile(rf"({RATE_KEY}|frequency)(\W+hz\W?|_hz)?", re.I)
# A device's true rate may be so far from its nominal one. Beyond that, the header or the times are wrong.
_MOST_DRIFT = 0.1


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
        stated = self.fs or next(filter(None, map(_rate_in, columns)), None)
        columns = [column for column in columns if _rate_in(column) is None]
        times = [column for column in columns if _is_time(column, alone=len(columns) == 1)]
        signals = [column for column in columns if column not in times]
        times = [_with_every_stamp(column) for column in times]
        # A row without a time is no sample: an empty row, a repeated heading, a footer.
        rows = _rows_with_a_value(times or columns, drop_inner=bool(times))
        signal, leads, calibrated = _signal(signals, rows, lead, path)

        warnings = list(self.warnings)
        own, places = _timing(times, rows, warnings)
        if own and stated and abs(own / stated - 1) > 0.01:
            conflict = f"header states {stated:g} Hz, but the times give {own:g} Hz"
            if fs is None and abs(own / stated - 1) > _MOST_DRIFT:
                raise EcgjaxError(f"{path}: its {conflict}. Pass the right rate, as in {option('fs', f'{own:g}')}.")
            warnings += [f"The {conflict}, which was used."] * (fs is None)
        elif stated:
            own = stated
        rate = own or fs
        if lead is None:
            _refuse_heart_rates(signals, fs or rate or TYPICAL_RATE, path)
        if rate is None:
            cause = "has no usable time column" if times else "has no time column"
            raise NoRate(f"{path} {cause} and states no sampling rate. Pass it, as in {option('fs', 250)}.")
        limits.check_rate(path, fs or rate)
        signal = spread(signal, places, fs or rate, path)
        return with_rate(Recording(signal, float(rate), leads, calibrated, tuple(warnings)), fs, path)


def _rate_in(column: Column) -> float | None:
    """The rate, if this column repeats it in each row."""
    values = column.values[np.isfinite(column.values)] if _RATE.fullmatch(column.heading) else np.empty(0)
    return float(values[0]) if len(values) and (values == values[0]).all() else None


def _with_every_stamp(column: Column) -> Column:
    """Where only the first row of each packet has a stamp, give it to the other rows too."""
    stamped = np.isfinite(column.values)
    if stamped.mean() > 0.25:
        return column
    latest = np.maximum.accumulate(np.where(stamped, np.arange(len(stamped)), 0))
    return replace(column, values=column.values[latest])


def _is_time(column: Column, alone: bool) -> bool:
    """Whether a column counts time or rows, by its heading or else by its values."""
    if is_ecg(column.heading) or is_heart_rate(column.heading):
        return False
    if alone:
        return bool(_TIME.match(column.heading))
    if _TIME.search(column.heading) or _COUNTER.search(column.heading) or column.unit == "s":
        return True
    head = column.values[:4096][np.isfinite(column.values[:4096])]
    steps = np.diff(head)
    rising = len(steps) > 1 and (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.2
    # The stamps of packets stand still, and then step up.
    stairs = (steps >= 0).all() and np.count_nonzero(steps) >= 6 and np.abs(head).min() > 1e4
    return bool(rising or stairs) or counter_places(head) is not None


def _counts(column: Column, values: np.ndarray) -> bool:
    """Whether a column numbers the rows or the packets, and so gives no rate."""
    steps = np.diff(values[:4096])
    by_ones = (
        not _TIME.search(column.heading) and not column.unit and np.isin(steps, (0, 1)).all() and steps.mean() <= 0.25
    )
    return bool(_COUNTER.search(column.heading) or by_ones)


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
    names = distinct([split_unit(heading)[0] for heading in headings])
    keep = range(len(names)) if lead is None else [require_lead(names, split_unit(lead)[0], path)]
    scales = [split_unit(headings[i])[1] or millivolts_per(columns[i].unit) for i in keep]
    signal = np.empty((len(columns[0].values[rows]), len(keep)), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for position, (i, scale) in enumerate(zip(keep, scales, strict=True)):
            np.multiply(columns[i].values[rows], scale or 1.0, out=signal[:, position], casting="same_kind")
    signal[np.isinf(signal)] = np.nan
    return signal, tuple(names[i] for i in keep), any(scales)


def _refuse_heart_rates(columns: list[Column], fs: float, path: Path) -> None:
    """Refuse an export of heart rates.

    `Pulse` may also head a pulse wave, beside an ECG whose heading does not say what it is.
    """
    headings = [column.heading for column in columns]
    if not any(map(is_heart_rate, headings)) or any(map(is_ecg, headings)):
        return
    if all(is_other(column.heading) or ecg_likeness(column.values, fs) < UNLIKELY for column in columns):
        raise EcgjaxError(f"{path} is a heart-rate export ({listing(headings, 4)}), not an ECG. Export the ECG itself.")


def _timing(
    times: list[Column], rows: slice | np.ndarray, warnings: list[str]
) -> tuple[float | None, np.ndarray | None]:
    """The rate and the rows' places by the steadiest clock; failing that, the places by a counter."""
    clocks: list[tuple[Clock, float | None]] = []
    places = None
    for column in times:
        values, unit = column.values[rows].astype(np.float64, copy=False), seconds_per(column.unit or column.heading)
        if unit is None and (counted := counter_places(values)) is not None:
            places = counted
        elif not _counts(column, values) and np.isfinite(values).all() and (clock := read_clock(values)):
            clocks.append((clock, unit))
    if not clocks:
        return None, places
    clock, unit = min(clocks, key=lambda c: (c[1] is None, c[0].error > 0, c[0].backward_steps, c[1] or 1))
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
    return whole_rate(1 / (clock.step * unit), len(values), clock.error), clock.places
