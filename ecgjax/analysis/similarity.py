"""How much each filter resembles each feature, in the trained network and in untrained ones.

Only sums are kept from batch to batch, so memory does not grow with the number of examples.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ecgjax.analysis.comparison import Measure
from ecgjax.analysis.feature_bank import BANDS, FeatureBank
from ecgjax.analysis.network import Layer, Network, Outputs
from ecgjax.analysis.sampling import PaddedBatch, batches
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.bootstrap import all_resamples, central_95
from ecgjax.evaluation.metrics import ratio
from ecgjax.ops import devices
from ecgjax.ops.correlation import UnitSeries, correlate, sum_correlations, unit_series
from ecgjax.ops.features import FEATURES

_SERIES_VALUES = 30_000_000


class Similarity(NamedTuple):
    """One layer's matches. Each array is `[networks, filters, matches]`, but `silent` has no axis of matches.

    The matches are the 15 features of Ferretti et al., then the best of the search for each feature of the bank.
    `column` and `lead` say where each was found, and `examples` on how many examples its `rho` is defined.
    """

    rho: np.ndarray
    silent: np.ndarray
    column: np.ndarray
    lead: np.ndarray
    examples: np.ndarray


# By layer and lead: the sums of `sum_correlations`.
_Sums = dict[tuple[Layer, int], tuple[jax.Array, ...]]


class Correlations(Measure[list[Similarity]]):
    """Equation 5 of Ferretti et al., for every layer that has a time axis. Of several leads, the best counts."""

    def __init__(self, network: Network, bank: FeatureBank, data: Dataset, rows: np.ndarray) -> None:
        self.rows, self._bank, self._data = rows, bank, data
        self.layers = [layer for layer in network.layers if layer.has_time]
        self._leads = range(len(data.spec.leads))

    def batch_size(self, network: Network) -> int:
        return bank_batch_size(network, self._bank, self._data)

    def init(self, numbers: Sequence[int]) -> _Sums:
        columns = len(self._bank.lags) * len(self._bank.widths) * len(self._bank.names)
        shapes = {layer: (len(numbers) * layer.filters, columns) for layer in self.layers}
        return {
            (layer, lead): jax.device_put(tuple(np.zeros(one, np.float32) for one in (shape, shape, shape[0])))
            for layer, shape in shapes.items()
            for lead in self._leads
        }

    def step(self, state: _Sums, batch: PaddedBatch, outputs: Mapping[int, Outputs]) -> _Sums:
        for lead in self._leads:
            for layer, columns in _with_columns(self.layers, self._bank, batch.x[..., lead]):
                maps = [own.activations[layer.number - 1] for own in outputs.values()]
                # Without the wait, the work would queue up in memory.
                state[layer, lead] = jax.block_until_ready(_add(state[layer, lead], maps, columns, batch.real))
        return state

    def results(self, state: _Sums) -> list[list[Similarity]]:
        sums, features = jax.device_get(list(state.values())), len(self._bank.names)
        best: dict[Layer, Similarity] = {}
        for (layer, lead), own in zip(state, sums, strict=True):
            found = _best_matches(own, layer.filters, features, lead, len(self.rows))
            best[layer] = _better(best.get(layer, found), found)
        by_layer = ([Similarity(*one) for one in zip(*found, strict=True)] for found in best.values())
        return list(map(list, zip(*by_layer, strict=True)))

    def by_layer(self, results: Sequence[list[Similarity]]) -> dict[Layer, Similarity]:
        """Stack the results of all networks, the trained one first."""
        each = (Similarity(*map(np.stack, zip(*own, strict=True))) for own in zip(*results, strict=True))
        return dict(zip(self.layers, each, strict=True))


def filter_table(
    network: Network, bank: FeatureBank, data: Dataset, found: dict[Layer, Similarity], draws: int
) -> pd.DataFrame:
    """Tabulate each filter and match of the trained network, with a 95% interval that resamples patients."""
    intervals, tables = _intervals(network, bank, data, found, draws), []
    for layer, similarity in found.items():
        filters, match = np.indices((column := similarity.column[0]).shape)
        lag, width, feature = np.unravel_index(column, (len(bank.lags), len(bank.widths), len(bank.names)))
        names = np.array(bank.names)[feature]
        columns = {
            "layer": layer.number,
            "filter": filters + 1,
            "feature": names,
            "rho": similarity.rho[0],
            "examples": similarity.examples[0].astype(int),
            "rho_low": intervals[layer][0],
            "rho_high": intervals[layer][1],
            "untrained": median_defined(best_of_filters(similarity)[1:]),
            "silent": similarity.silent[0, :, None],
            "name": layer.name,
            "lead": np.array(data.spec.leads)[similarity.lead[0]],
            "width": np.where(np.isin(names, BANDS), 0, np.array(bank.widths)[width]),
            "lag": np.array(bank.lags)[lag],
            "searched": match >= len(FEATURES),
        }
        tables.append(pd.DataFrame({key: np.broadcast_to(v, match.shape).ravel() for key, v in columns.items()}))
    return pd.concat(tables, ignore_index=True)


def eligible(similarity: Similarity) -> np.ndarray:
    """Give `rho`, with NaN for the filters that are silent on most examples."""
    return np.where(similarity.silent[..., None], np.nan, similarity.rho)


def best_of_filters(similarity: Similarity) -> np.ndarray:
    """Take the largest |rho| of any filter that is not silent: `[networks, matches]`."""
    return np.fmax.reduce(np.abs(eligible(similarity)), axis=1)


def median_defined(values: np.ndarray) -> np.ndarray:
    """The median along the first axis of the values that are not NaN."""
    return np.ma.median(np.ma.masked_invalid(values), 0).filled(np.nan)


def bank_batch_size(network: Network, bank: FeatureBank, data: Dataset) -> int:
    """Choose the network's own batch size, or a smaller one if the bank's series would take too much memory."""
    positions = max(len(layer.centres) for layer in network.layers)
    values = len(bank.widths) * len(bank.names) * max(len(bank.lags) * positions, data.spec.window)
    return max(1, min(network.batch_size, _SERIES_VALUES * devices.batch_growth() // values))


def _with_columns(layers: Iterable[Layer], bank: FeatureBank, x: np.ndarray) -> Iterator[tuple[Layer, UnitSeries]]:
    """Pair each layer with the bank's series of `[batch, time]` at its positions. Neighbours may share those."""
    series = bank.series(x)
    for places, group in groupby(layers, lambda layer: layer.places.tolist()):
        columns = bank.at(series, np.int32(places))
        yield from ((layer, columns) for layer in group)


@partial(jax.jit, donate_argnums=0)
def _add(sums: tuple[jax.Array, ...], maps: list[jax.Array], columns: UnitSeries, real: jax.Array) -> Any:
    return tuple(map(jnp.add, sums, sum_correlations(maps, columns, real)))


def _best_matches(sums: Sequence[np.ndarray], filters: int, features: int, lead: int, examples: int) -> Similarity:
    total, defined, active = sums
    rho = np.clip(ratio(total, defined), -1, 1).reshape(-1, filters, total.shape[1])
    setting = np.nan_to_num(np.abs(rho), nan=-1).reshape(len(rho), filters, -1, features).argmax(2)
    classic = np.broadcast_to(np.arange(len(FEATURES)), (len(rho), filters, len(FEATURES)))
    column = np.concatenate([classic, setting * features + np.arange(features)], -1)
    silent = active.reshape(-1, filters) < examples / 2
    counts = np.take_along_axis(defined.reshape(rho.shape), column, -1)
    return Similarity(np.take_along_axis(rho, column, -1), silent, column, np.full_like(column, lead), counts)


def _better(old: Similarity, new: Similarity) -> Similarity:
    wins = np.nan_to_num(np.abs(new.rho), nan=-1) > np.nan_to_num(np.abs(old.rho), nan=-1)
    keys = "rho", "column", "lead", "examples"
    return old._replace(**{key: np.where(wins, getattr(new, key), getattr(old, key)) for key in keys})


def _intervals(
    network: Network, bank: FeatureBank, data: Dataset, found: dict[Layer, Similarity], draws: int
) -> dict[Layer, np.ndarray]:
    """Bound each rho, as `[2, filters, matches]`. The draws are fixed first, so each batch just adds to their sums."""
    groups = np.unique(data.example_patients, return_inverse=True)[1]
    groups = groups if groups.any() else np.arange(len(data))  # one patient: only the examples can be resampled
    weights = all_resamples(groups.max() + 1, draws).astype(np.float32)

    sums = {layer: jnp.zeros((2, draws, similarity.column[0].size)) for layer, similarity in found.items()}
    for x, rows, real in batches(data, bank_batch_size(network, bank, data)):
        activations, drawn = network.activations(network.variables, x), weights[:, groups[rows]] * real
        for lead in range(len(data.spec.leads)):
            for layer, columns in _with_columns(found, bank, x[..., lead]):
                matches = found[layer].column[0], found[layer].lead[0] == lead
                sums[layer] = _add_to_draws(sums[layer], activations[layer.number - 1], columns, drawn, *matches)
                jax.block_until_ready(sums[layer])
    return {
        layer: central_95(ratio(*np.asarray(sums[layer]))).clip(-1, 1).reshape(2, layer.filters, -1) for layer in found
    }


@partial(jax.jit, donate_argnums=0)
def _add_to_draws(
    sums: jax.Array,
    activations: jax.Array,
    columns: UnitSeries,
    drawn: jax.Array,
    column: jax.Array,
    in_lead: jax.Array,
) -> jax.Array:
    """Add each match's rho, and whether it is defined, as often as `[draws, examples]` has each example."""
    values = (
        jnp.take_along_axis(jnp.stack(correlate(unit_series(activations), columns)), column[None, None], -1) * in_lead
    )
    return sums + jnp.matmul(drawn, values.reshape(2, len(activations), -1), precision="highest")
