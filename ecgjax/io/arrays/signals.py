"""Pick the ECG out of the arrays of a file. Each signal keeps its own rate, and time runs along the longer axis."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError, listing
from ecgjax.io import limits
from ecgjax.io.arrays.descriptions import Descriptions, is_time, names_a_signal
from ecgjax.io.arrays.programs import in_plain_layout
from ecgjax.io.arrays.tree import SHORTEST_SIGNAL, Place, flatten
from ecgjax.io.columns import Column, Columns
from ecgjax.io.ecg_likeness import TYPICAL_RATE, ecg_likeness, likeliest
from ecgjax.io.leads import find_lead, is_ecg, is_other, require_lead, split_unit

_GENERIC = re.compile(r"|val(ues?)?|data|sig\w*|samples|wave\w*|raw|x|y|\d+", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Signal:
    """One channel of the array at `place`."""

    place: Place
    column: Column
    fs: float | None

    @property
    def shape(self) -> tuple[float | None, int]:
        return self.fs, len(self.column.values)

    @property
    def name(self) -> str:
        """A channel of a matrix may have no name but that of the matrix."""
        return self.column.heading or _name_at(self.place)


def read_arrays(content: dict[str, Any], path: Path, fs: float | None, lead: str | None) -> Columns:
    """The ECG, or else the `lead` asked for, with every other channel of its rate and length."""
    content, warnings = in_plain_layout(content, path)
    arrays = dict(flatten(content))
    descriptions = Descriptions(arrays, _places_of_signals(arrays, path))
    signals = [signal for place in descriptions.signals for signal in _channels(place, descriptions, lead)]
    main = _main_signal(signals, fs, lead, path)
    others = [s for s in signals if s.place != main.place and s.column.heading]
    columns = [s.column for s in (*[s for s in signals if s.place == main.place], *others) if s.shape == main.shape]
    if times := descriptions.times(main.place, main.shape[1]):
        columns.append(Column(arrays[times], f"time {times[-1]}"))
    # Times under any other name are known by their values.
    beside = [
        place for place, array in arrays.items() if place[:-1] == main.place[:-1] and array.shape == main.shape[1:]
    ]
    columns += [
        Column(arrays[place], place[-1])
        for place in beside
        if _rises(arrays[place]) and not is_time(place) and place not in descriptions.signals
    ]
    return Columns(columns, main.fs, warnings)


def _places_of_signals(arrays: dict[Place, np.ndarray], path: Path) -> list[Place]:
    series = [place for place, array in arrays.items() if array.dtype.kind != "U" and array.ndim in (1, 2)]
    series = [place for place in series if not is_time(place)]
    largest = max(arrays.values(), key=np.size, default=np.empty(0))
    is_stack = largest.ndim == 3 and max(largest.shape) >= SHORTEST_SIGNAL
    if is_stack and not any(is_ecg(_name_at(place)) and arrays[place].size > len(largest) for place in series):
        raise EcgjaxError(
            f"{path} holds several recordings, in an array of {largest.shape}. Save each in a file of its own, or in "
            "Python give each to predict as a Recording."
        )
    series = [place for place in series if not _rises(arrays[place])] or series
    if not series:
        shapes = listing(f"{'.'.join(place)} {array.shape}".strip() for place, array in arrays.items())
        raise EcgjaxError(f"{path} holds no numeric array of [time] or [time, leads], only: {shapes or 'nothing'}.")
    long = [place for place in series if max(arrays[place].shape) >= SHORTEST_SIGNAL] or series
    widths = {place: arrays[place].size // max(arrays[place].shape) for place in long}
    limits.check_size(path, 0, max(min(widths.values()), len(long)))
    return [place for place in long if widths[place] <= limits.MAX_CHANNELS]


def _rises(array: np.ndarray) -> bool:
    """Say whether an array rises, as times and the positions of beats do."""
    if array.ndim != 1 or array.dtype.kind == "U":
        return False
    head = array[:4096]
    return bool((head[1:] >= head[:-1]).all() and (head[1:] > head[:-1]).mean() > 0.2)


def _channels(place: Place, descriptions: Descriptions, lead: str | None) -> list[_Signal]:
    array = np.atleast_2d(descriptions.arrays[place])
    rows = array.T if array.shape[0] >= array.shape[1] else array
    count, own_name = len(rows), _name_at(place)
    if count == 1 and lead is not None and lead.casefold() == place[-1].casefold():
        names = [place[-1]]
    elif count == 1 and is_other(own_name):
        names = [own_name]
    else:
        names = descriptions.names(place, count) or [own_name * (count == 1)] * count
    details = zip(rows, names, descriptions.units(place, count), descriptions.rates(place, count), strict=True)
    return [_Signal(place, Column(values, name, unit), fs) for values, name, unit, fs in details]


def _name_at(place: Place) -> str:
    """Name a signal by its place, as `ecg` for `study.ecg.data`.

    A struct's name is taken only if it is a signal's, for it may be a person's.
    """
    if not _GENERIC.fullmatch(place[-1]):
        return place[-1]
    return next((name for name in reversed(place) if names_a_signal(name)), place[-1])


def _main_signal(signals: list[_Signal], fs: float | None, lead: str | None, path: Path) -> _Signal:
    if lead is not None and not re.fullmatch(r"(?i)signal \d+", lead):
        names = [split_unit(signal.name)[0] for signal in signals]
        if find_lead(names, lead) is not None or not re.search(r" \d+$", lead):  # `ecg 2` is the second of that name
            return signals[require_lead(names, lead, path)]
    if named := [signal for signal in signals if is_ecg(signal.name)]:
        return max(named, key=lambda signal: signal.shape[1])
    possible = [signal for signal in signals if not is_other(signal.name)] or signals
    if len({signal.place for signal in possible}) > 1:
        scores = [ecg_likeness(signal.column.values, signal.fs or fs or TYPICAL_RATE) for signal in possible]
        possible = [possible[i] for i in likeliest(scores)]
    return max(possible, key=lambda signal: (bool(_GENERIC.fullmatch(signal.place[-1])), signal.shape[1]))
