"""Programs that describe their columns in a way of their own, in the lines above a table."""

import json
import re
from dataclasses import replace

from ecgjax.io.dialect import Dialect, is_number
from ecgjax.io.preamble import Preamble, rate_of_interval, read_preamble


def read_device_preamble(dialect: Dialect) -> tuple[Dialect, Preamble] | None:
    """The preamble of a known program, with the dialect from its first row of samples on."""
    if preamble := _opensignals(dialect) or _labchart(dialect) or _bard(dialect):
        return dialect, preamble
    return _acqknowledge(dialect)


def _opensignals(dialect: Dialect) -> Preamble | None:
    """BITalino and PLUX describe each device's columns in a comment of JSON."""
    line = next((line for line in dialect.above if '"column"' in line.replace('""', '"')), "")
    line = line if '""column' not in line else line.replace('""', '"')
    try:
        devices = json.loads(line[line.index("{") : line.rindex("}") + 1]).values()
        headings: list[str | None] = []
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            sensors = dict(zip(device["label"], map(str, device["sensor"]), strict=False))
            named = {"nSeq": "nSeq"} | {key: key if name == "RAW" else name for key, name in sensors.items()}
            headings += [named.get(column) for column in device["column"]]
        fs = float(device["sampling rate"])
    except (ValueError, KeyError, TypeError, AttributeError, UnboundLocalError):
        return None
    return Preamble((*headings, *[None] * dialect.width)[: dialect.width], ("",) * dialect.width, fs)


def _labchart(dialect: Dialect) -> Preamble | None:
    """Lines such as `ChannelTitle=`, with a cell for each channel. A time, and a date, may come before the channels."""
    rows = {row[0]: row[1:] for row in map(dialect.cells, dialect.above) if row}
    if "ChannelTitle=" not in rows and "Interval=" not in rows:
        return None
    fs = rate_of_interval("Interval= " + " ".join(rows.get("Interval=", ())))
    titles = _filled(rows.get("ChannelTitle=", ()))
    leading = _columns_of_values(dialect) - len(titles)
    if not titles or leading < 0:
        return None
    # Values are in the unit of a channel's range, unless a conversion names another.
    ranges, names = (_padded(rows.get(key, ()), len(titles)) for key in ("Range=", "UnitName="))
    units = [name if name.strip("*") else limit.rpartition(" ")[2] for limit, name in zip(ranges, names, strict=True)]
    return _preamble(dialect, ["time", *[None] * leading][:leading], titles, units, fs)


def _bard(dialect: Dialect) -> Preamble | None:
    """Bard's LabSystem Pro has a block of lines for each channel, with its `Label:` and its `Sample rate:`."""
    header = "\n".join(" ".join(filter(None, dialect.cells(line))) for line in dialect.above)
    labels = tuple(label.strip() for label in re.findall(r"(?m)^Label:(.*)", header))
    if not re.search(r"(?m)^Channels exported", header) or len(labels) != _columns_of_values(dialect):
        return None
    return _preamble(dialect, [], labels, [], read_preamble(dialect).fs)


def _acqknowledge(dialect: Dialect) -> tuple[Dialect, Preamble] | None:
    """The file's name, `5 msec/sample`, `2 channels`, a name and a unit for each, headings, and each one's length."""
    lines = [" ".join(filter(None, dialect.cells(line))) for line in dialect.above]
    at = next((i for i, line in enumerate(lines) if i and re.fullmatch(r"\d{1,3} channels?", line)), None)
    if at is None or not (fs := rate_of_interval(dialect.above[at - 1])):
        return None
    count = int(lines[at].split()[0])
    described = _padded(tuple(lines[at + 1 :]), 2 * count)
    first, rest = dialect.first_rows[0], dialect.first_rows[1:]
    leading = _columns_of_values(dialect) - count
    if leading < 0:
        return None
    if re.search(r"CH\d+$", lines[-1]) and rest and all(re.fullmatch(r"|[1-9]\d\d+", cell) for cell in first):
        dialect = replace(dialect, above=(*dialect.above, ""), first_rows=rest)  # the lengths passed for samples
    # The times are rounded to six digits, which after some minutes is coarser than the samples.
    return dialect, _preamble(dialect, [None] * leading, described[0::2], list(described[1::2]), fs)


def _preamble(
    dialect: Dialect, leading: list[str | None], names: tuple[str, ...], units: list[str], fs: float | None
) -> Preamble:
    headings = (*leading, *names, *[None] * dialect.width)[: dialect.width]
    return Preamble(headings, _padded(("",) * len(leading) + tuple(units), dialect.width), fs)


def _columns_of_values(dialect: Dialect) -> int:
    """Count the columns up to the last one of numbers. A comment, or an empty cell, may follow."""
    rows = dialect.first_rows[:50]
    return max((i + 1 for row in rows for i, cell in enumerate(row) if is_number(cell) or cell == "NaN"), default=0)


def _filled(cells: tuple[str, ...]) -> tuple[str, ...]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _padded(cells: tuple[str, ...], length: int) -> tuple[str, ...]:
    return (*cells, *[""] * length)[:length]
