"""Choose records by name. `A1:A99` stands for the names with those numbers, and `A1:A99:4` for every fourth."""

import re
from collections.abc import Iterable, Sequence

from ecgjax.errors import EcgjaxError, suggestion

_RANGE = re.compile(r"(\D*)(\d{1,9}):\1(\d{1,9})(?::([1-9]\d{0,8}))?")


def matching(entries: Iterable[str], names: Iterable[str]) -> tuple[set[str], list[str]]:
    """The `names` that `entries` stand for, and the entries that stand for none."""
    names, found, idle = set(names), set(), []
    for entry in entries:
        fits = {entry} & names or _in_range(entry, names)
        found |= fits
        idle += [] if fits else [entry]
    return found, idle


def chosen(wanted: Sequence[str], available: Sequence[str], where: object) -> list[str]:
    """The `wanted` records, or all if none is named, in the order of `available`. A name is never made a path."""
    found, idle = matching(wanted, available)
    # A part of a data set may have no record of some range.
    if unknown := sorted(entry for entry in idle if not (found and _RANGE.fullmatch(entry))):
        raise EcgjaxError(f"data.records: {where} has no record {unknown[0]}. {suggestion(unknown[0], available)}")
    return [name for name in available if name in found or not wanted]


def _in_range(entry: str, names: set[str]) -> set[str]:
    if not (match := _RANGE.fullmatch(entry)):
        return set()
    prefix, numbers = match[1], range(int(match[2]), int(match[3]) + 1, int(match[4] or 1))
    rests = {name: name.removeprefix(prefix) for name in names if name.startswith(prefix)}
    return {name for name, rest in rests.items() if rest.isdecimal() and int(rest) in numbers}
