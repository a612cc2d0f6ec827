"""Find the samples among a table's columns: the series of like headings, such as `s0, s1, s2`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from ecgjax.datasets.tables.names import LABEL, best_fits
from ecgjax.errors import EcgjaxError, listing, override
from ecgjax.io.leads import is_ecg

_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?", re.IGNORECASE)
_CHANNEL = re.compile(r"(ch|channel|lead|signal)\W?\d+", re.IGNORECASE)
_SHORTEST = 8


def sample_series(headings: Sequence[str], columns: Sequence[int], path: object) -> dict[str, list[int]]:
    """Which of `columns` hold the samples of each lead, in time order. Empty if the headings make no series."""
    # In `V1_20` the last number is the time, and in `20_V1` the first.
    options = [_series(headings, columns, which) for which in (-1, 0)]
    series = max(options, key=lambda found: max(map(len, found.values()), default=0))
    if not series:
        return {}
    longest = max(map(len, series.values()))
    rivals = {name: members for name, members in series.items() if len(members) >= longest / 2}
    rivals = {name: members for name, members in rivals.items() if is_ecg(name)} or rivals
    leads = all(is_ecg(name) or _CHANNEL.fullmatch(name) for name in rivals)
    if len(rivals) == 1 or (leads and len(set(map(len, rivals.values()))) == 1):
        return rivals
    spans = [f"{headings[members[0]]}:{headings[members[-1]]}" for members in rivals.values()]
    raise EcgjaxError(
        f"{path}: which columns are the samples: {listing(spans, 8)}? "
        f"Name them, as in {override('data.sample_columns', spans[0])}"
    )


def _series(headings: Sequence[str], columns: Sequence[int], which: int) -> dict[str, list[int]]:
    """Columns by what their headings say apart from one number."""
    groups: dict[str, dict[int, float]] = defaultdict(dict)
    for column in columns:
        name, number = headings[column], 0.0
        if numbers := list(_NUMBER.finditer(name)):
            found = numbers[which]
            name, number = name[: found.start()] + " " + name[found.end() :], float(found[0].replace(",", "."))
        groups[name.strip(" _.:-[]()")][column] = number
    long = {name: numbers for name, numbers in groups.items() if len(numbers) >= _SHORTEST}
    # `label_0, label_1` are a label in code.
    return {name: _in_time_order(numbers) for name, numbers in long.items() if not best_fits([name], LABEL[:2])}


def _in_time_order(numbers: dict[int, float]) -> list[int]:
    """The file's order, unless a sort by alphabet has put `s10` before `s2`."""
    values = list(numbers.values())
    if len(set(values)) < len(values) or all(a < b for a, b in pairwise(values)):
        return list(numbers)
    hyphens = max(values) <= 0  # as in `s-1, s-2`
    return sorted(numbers, key=lambda column: abs(numbers[column]) if hyphens else numbers[column])
