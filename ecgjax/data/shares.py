"""Several hosts, each of which reads only its share of a data set's records.

Every host knows the labels and patients of all records, and so draws the same split. A record of another host's share
has no samples.
"""

import io
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ecgjax.data.dataset import Dataset
from ecgjax.data.joining import join_all_but_series
from ecgjax.data.packing import packed, unpacked
from ecgjax.datasets.location import cache_folder
from ecgjax.errors import EcgjaxError, listing

_RECORDS_PER_EXCHANGE = 256


class Share(NamedTuple):
    """One host's share of the records. `exchange` takes each host's bytes, and gives every host all of them."""

    host: int
    hosts: int
    exchange: Callable[[bytes], list[bytes]]

    @property
    def records(self) -> slice:
        """The records are dealt out in turn, since a table may well be sorted by its splits or its labels."""
        return slice(self.host, None, self.hosts)


def joined_shares(own: Dataset, share: Share, names: Sequence[str]) -> Dataset:
    """Join the examples of all hosts, in the order of the records' `names`, over this host's signal."""
    parts = [unpacked(content)[0] for content in share.exchange(packed(own))]
    if len({part.spec for part in parts}) > 1:
        leads = [lead for lead in own.spec.leads if all(lead in part.spec.leads for part in parts)]
        raise EcgjaxError(f"the hosts found different leads in their files. Set data.leads, as to {listing(leads)}.")
    whole, places = join_all_but_series(parts), {name: place for place, name in enumerate(names)}
    is_own = np.repeat(np.arange(share.hosts) == share.host, [len(part.records) for part in parts])
    order = np.argsort([places[name] for name in whole.records.tolist()])
    found: dict[str, Any] = {
        name: [one for part in parts for one in getattr(part, name)] for name in ("left_out", "rateless", "doubts")
    }
    whole = replace(whole, names_patients=all(part.names_patients for part in parts), is_shared=True, **found)
    return _rearranged(whole, order, (np.diff(whole.edges) * is_own)[order], own.signal)


def with_signals_of(dataset: Dataset, rows: np.ndarray, share: Share) -> Dataset:
    """The data set over another signal, in a temporary file: that of these examples, from whichever host has each."""
    records, width = np.unique(dataset.index["record"][rows]), len(dataset.spec.leads)
    lengths = np.zeros(len(dataset.records), np.int64)
    with tempfile.TemporaryFile(dir=cache_folder()) as file:
        for block in np.split(records, range(_RECORDS_PER_EXCHANGE, len(records), _RECORDS_PER_EXCHANGE)):
            held = block[dataset.edges[block + 1] > dataset.edges[block]]
            arrays: dict[str, Any] = {str(number): dataset.signal_of(number) for number in held}
            np.savez(own := io.BytesIO(), **arrays)
            shares = [np.load(io.BytesIO(content), allow_pickle=False) for content in share.exchange(own.getvalue())]
            signals = {int(number): signal for one in shares for number, signal in one.items()}
            for number in block:
                lengths[number] = file.write(signals[number].data) // (4 * width)
        file.flush()
        signal = np.asarray(np.memmap(file, np.float32, "r", shape=(lengths.sum(), width)))
    return _rearranged(dataset, np.arange(len(lengths)), lengths, signal)


def _rearranged(dataset: Dataset, order: np.ndarray, lengths: np.ndarray, signal: np.ndarray) -> Dataset:
    """The data set with its records in another `order`, over a `signal` in which they have these `lengths`."""
    edges, places = np.append(0, np.cumsum(lengths)), np.argsort(order)
    moved = dataset.select(np.argsort(places[dataset.index["record"]], kind="stable"))
    moved.index["anchor"] += edges[places[moved.index["record"]]] - dataset.edges[moved.index["record"]]
    moved.index["record"] = places[moved.index["record"]]
    return replace(moved, signal=signal, edges=edges, **dataset.about_records(order))
