"""The header of a WFDB record, as the manual page header(5) defines it."""

import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits
from ecgjax.io.leads import millivolts_per
from ecgjax.io.text import read_text

NO_SEGMENT = "~"
_DEFAULT_RATE, _DEFAULT_GAIN = 250.0, 200.0
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RATE = re.compile(rf"({_NUMBER})(?:/.*)?")
_FORMAT = re.compile(r"(\d+)((?:[x:+]\d+)*)")
_MODIFIER = re.compile(r"([x:+])(\d+)")
_IS_NUMBER = re.compile(_NUMBER)
_GAIN = re.compile(rf"({_NUMBER})(?:\(([-+]?\d+)(?:\.0*)?\))?(?:/(.*))?")


class Signal(NamedTuple):
    """One signal's line. A sample is `(count - baseline) / gain` units, and `skew` is in frames."""

    file: str
    format: int
    per_frame: int
    skew: int
    byte_offset: int
    gain: float
    baseline: int
    millivolts: float | None
    first_count: int
    checksum: int
    name: str


@dataclass(frozen=True)
class Header:
    """A record has `signals`, or else `segments` by name and length. `frames` is 0 where the length is not given."""

    path: Path
    frame_rate: float
    states_rate: bool
    frames: int
    signals: list[Signal]
    segments: list[tuple[str, int]]


def header_of(path: Path) -> Path | None:
    """The header of the WFDB record that `path` names, or None where it names another kind of file."""
    suffix = path.suffix.lower()
    if suffix == ".hea" and path.is_file():
        return path
    headers = [path.with_suffix(".hea"), path.with_suffix(".HEA")] if suffix in (".dat", ".mat") else []
    if path.name and not path.is_file():
        headers.append(path.with_name(f"{path.name}.hea"))
    return next((header for header in headers if header.is_file()), None)


def read_header(path: Path) -> Header:
    limits.check_file(path)
    lines = [(number, line.strip()) for number, line in enumerate(read_text(path, 64 << 20).split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line and not line.startswith("#")] or [(1, "")]
    number, line = lines[0]
    try:
        segments, signals, rate, frames = _record_line(line)
        limits.check_size(path, frames, signals, rate or _DEFAULT_RATE)
        if len(lines) <= (segments or signals):
            what = f"{segments} segments" if segments else f"{signals} signals"
            raise EcgjaxError(f"{path} announces {what}, but describes {len(lines) - 1}.")
        header = Header(path, rate or _DEFAULT_RATE, rate is not None, frames, [], [])
        for number, line in lines[1 : 1 + (segments or signals)]:  # noqa: B007 - the error below names it
            if segments:
                name, length, *_ = line.split()
                header.segments.append((name, _count(length)))
            else:
                header.signals.append(_signal_line(line))
    except ValueError:
        raise EcgjaxError(f"{path} is no valid WFDB header: check the fields of its line {number}.") from None
    return header


def files_of(path: Path) -> list[Path]:
    """A record's header, and the files that it names. Of a record that cannot be read, as many as were found."""
    files = [path]
    with suppress(EcgjaxError):
        header = read_header(path)
        files += [file_beside(path, f"{name}.hea", "segment") for name, _ in header.segments if name != NO_SEGMENT]
        for part in [header, *map(read_header, files[1:])]:
            files += [file_beside(part.path, signal.file, "signal file") for signal in part.signals if signal.format]
    return list(dict.fromkeys(files))


def file_beside(header: Path, name: str, what: str) -> Path:
    """A file that a header names. It must lie in the header's folder, or below it."""
    named = Path(name)
    if named.is_absolute() or ".." in named.parts:
        raise EcgjaxError(f"{header} names the {what} {name}, outside its folder. Put the two side by side.")
    if (path := header.parent / named).is_file():
        return path
    # A copy between systems may change the case of a name, or the code of its umlaut.
    for path in header.parent.iterdir():
        if _folded(path.name) == _folded(name) and path.is_file():
            return path
    raise EcgjaxError(f"{header} names the {what} {name}, which is missing.")


def _record_line(line: str) -> tuple[int, int, float | None, int]:
    """The numbers of segments and signals, the frame rate and the length. The time and date are not needed."""
    name, signals, *rest = line.split()
    _, slash, segments = name.partition("/")
    rate = float(_matched(_RATE, rest[0])[1]) if rest else None
    if rate is not None and not 0 < rate < math.inf:
        raise ValueError(rate)
    return _count(segments) if slash else 0, _count(signals), rate, _count(rest[1]) if rest[1:] else 0


def _signal_line(line: str) -> Signal:
    file, format_, gain_, *rest = (*line.split(maxsplit=8), *[""] * 8)[:9]
    number, modifiers = _matched(_FORMAT, format_).groups()
    extra = {mark: _count(value) for mark, value in _MODIFIER.findall(modifiers)}
    gain, baseline, unit = _matched(_GAIN, gain_ or "0").groups()
    # The resolution, the converter's zero, the first count, the checksum and the block size. The name may come early.
    numbers = list(map(float, takewhile(_IS_NUMBER.fullmatch, rest[:5])))
    given = len(numbers)
    if max(map(abs, (*numbers, float(gain), float(baseline or 0)))) >= 2**53:
        raise ValueError(line)
    zero = int(numbers[1]) if given > 1 else 0
    return Signal(
        file=file,
        format=int(number),
        per_frame=extra.get("x") or 1,
        skew=extra.get(":", 0),
        byte_offset=extra.get("+", 0),
        gain=float(gain) or _DEFAULT_GAIN,
        baseline=zero if baseline is None else int(baseline),
        millivolts=millivolts_per(unit or "mV") if float(gain) else None,  # a gain of 0 means uncalibrated
        first_count=int(numbers[2]) if given > 2 else zero,
        checksum=int(numbers[3]) if given > 3 else 0,
        name=" ".join(filter(None, rest[given:])),
    )


def _matched(pattern: re.Pattern[str], field: str) -> re.Match[str]:
    if not (match := pattern.fullmatch(field)):
        raise ValueError(field)
    return match


def _count(field: str) -> int:
    """A whole number of 0 or more, which some programs write as `5000.0`."""
    value = float(field)
    if not 0 <= value < 2**53 or not value.is_integer():
        raise ValueError(field)
    return int(value)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
