"""Flatten what a file holds, be it structs, cells, groups or lists, into arrays by their place."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

# The names that lead to an array, as `("ecg", "data")` for MATLAB's `ecg.data`.
Place = tuple[str, ...]
# An array of fewer numbers describes a signal, and is none itself.
SHORTEST_SIGNAL = 100


def flatten(value: Any, place: Place = ()) -> Iterator[tuple[Place, np.ndarray]]:
    """Each array of numbers or text, without axes of length 1. Dates become seconds."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from flatten(item, (*place, str(name)))
    elif isinstance(value, list | tuple):
        yield from _of_list(value, place)
    elif (array := np.asarray(value)).dtype.names:
        yield from flatten({name: array[name] for name in array.dtype.names}, place)
    elif array.dtype == object and array.ndim:
        yield from _of_list(list(array.ravel()), place)
    elif array.dtype == object and isinstance(array.item(), bytes | str):
        yield from flatten(array.item(), place)
    elif array.size and array.dtype.kind in "Mm":
        yield (*place[:-1], "time [s]"), (array - array.flat[0]).squeeze() / np.timedelta64(1, "s")
    elif array.size and array.dtype.kind in "SU":
        text = np.char.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array
        yield place, np.asarray(np.char.strip(text)).squeeze()
    elif array.size and array.dtype.kind in "fiu":
        yield place, array.squeeze()


def _of_list(items: Sequence[Any], place: Place) -> Iterator[tuple[Place, np.ndarray]]:
    """One array if the items are alike, one for each field of small structs, or else each item by its number."""
    if not items:
        return
    if all(isinstance(item, dict) for item in items) and not any(map(_holds_a_signal, items[:SHORTEST_SIGNAL])):
        yield from flatten({name: [item.get(name) for item in items] for name in items[0]}, place)
    elif len(items) >= SHORTEST_SIGNAL and (numbers := _as_numbers(items)) is not None:
        yield place, numbers
    elif any(map(_is_text, items)) and all(_is_text(item) or item is None or not np.size(item) for item in items):
        texts = [np.asarray(item).item() if _is_text(item) else "" for item in items]
        yield from flatten(np.array([t.decode(errors="replace") if isinstance(t, bytes) else t for t in texts]), place)
    else:
        with suppress(ValueError, TypeError, OverflowError):
            yield place, np.array(items, np.float64).squeeze()
            return
        yield from flatten(dict(enumerate(items, 1)), place)


def _as_numbers(items: Sequence[Any]) -> np.ndarray | None:
    """A list that is mostly numbers, even if they are written as text. The rest count as missing."""
    if not all(item is None or isinstance(item, str | int | float) for item in items):
        return None
    numbers = pd.to_numeric(pd.Series(items, dtype=object), errors="coerce").to_numpy(np.float64)
    return numbers if np.isfinite(numbers).mean() > 0.5 else None


def _is_text(item: Any) -> bool:
    return isinstance(item, str | bytes) or (
        isinstance(item, np.ndarray) and item.dtype.kind in "SU" and item.size == 1
    )


def _holds_a_signal(struct: dict[str, Any]) -> bool:
    return any(array.size >= SHORTEST_SIGNAL for _, array in flatten(struct))
