"""Real examples for each filter: those that excite it most, and its best match drawn on one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecgjax.analysis.feature_bank import FeatureBank
from ecgjax.analysis.network import Network
from ecgjax.analysis.sampling import batches
from ecgjax.analysis.similarity import bank_batch_size
from ecgjax.data.dataset import Dataset

_TOP = 3


@dataclass(frozen=True, eq=False)
class Overlay:
    """One example's signal, with a filter's feature map and a feature's series at the feature map's `centres`."""

    row: int
    signal: np.ndarray
    centres: np.ndarray
    map: np.ndarray
    series: np.ndarray


def most_exciting(network: Network, data: Dataset) -> list[tuple[np.ndarray, np.ndarray]]:
    """Find in each layer the rows with the highest peaks, and each peak's input sample: `[top, filters]` twice."""
    kept = [np.empty((3, 0, layer.filters)) for layer in network.layers]
    for x, rows, real in batches(data, network.batch_size):
        for i, (layer, m) in enumerate(zip(network.layers, network.activations(network.variables, x), strict=True)):
            m = np.asarray(m)[real]
            found = np.stack(np.broadcast_arrays(m.max(1), rows[real, None], layer.centres[m.argmax(1)]))
            both = np.concatenate([kept[i], found], 1)
            kept[i] = np.take_along_axis(both, np.argsort(-both[0], 0, kind="stable")[None, :_TOP], 1)
    return [(rows.astype(int), samples) for _, rows, samples in kept]


def overlays(network: Network, bank: FeatureBank, data: Dataset, matches: pd.DataFrame) -> dict[int, Overlay]:
    """Draw each row of `matches`, by its index, on the first example in which the filter is not silent.

    The examples are in random order, so this is an ordinary one, not the most flattering.
    """
    x, result = next(batches(data, bank_batch_size(network, bank, data))).x, {}
    activations = [np.asarray(m) for m in network.activations(network.variables, x)]
    for lead, rows in matches.groupby("lead"):
        signal = x[..., data.spec.leads.index(lead)]
        series = np.asarray(bank.series(signal))
        for match in rows.itertuples():
            layer, m = network.layers[match.layer - 1], activations[match.layer - 1][..., match.filter - 1]
            row = int((np.ptp(m, axis=1) > 0).argmax())
            feature = series[row, bank.widths.index(match.width) if match.width else 0, bank.names.index(match.feature)]
            taken = feature.take(layer.places - match.lag, mode="clip")
            result[match.Index] = Overlay(row, signal[row], layer.centres, m[row].copy(), taken)
    return result
