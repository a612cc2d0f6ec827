"""How much each filter resembles each feature, in the trained network and in untrained ones.

Only sums are kept from batch to batch, so memory does not grow with the number of examples.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ecgjax.analysis.feature_bank import BANDS, FeatureBank
from ecgjax.analysis.network import Layer, Network
from ecgjax.analysis.sampling import batches
from ecgjax.analysis.statistics import central_95
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.metrics import ratio
from ecgjax.ops import devices
from ecgjax.ops.correlation import UnitSeries, correlate, sum_correlations, unit_series
from ecgjax.ops.features import FEATURES
from ecgjax.terminal import progress

_SERIES_VALUES = 30_000_000


@dataclass(frozen=True, eq=False)
class Similarity:
    """Of one layer. `rho` is `[networks, filters, matches]`, with the trained network first.

    The matches are the 15 features of Ferretti et al., then the best of the search for each feature of the bank. For
    the trained network, `column` and `lead` say where each was found, and `examples` on how many it is defined.
    """

    rho: np.ndarray
    silent: np.ndarray
    column: np.ndarray
    lead: np.ndarray
    examples: np.ndarray


def similarities(
    network: Network, controls: Sequence[Any], bank: FeatureBank, data: Dataset
) -> dict[Layer, Similarity]:
    """Equation 5 for every layer that has a time axis. Of several leads, the best counts."""
    layers = [layer for layer in network.layers if layer.has_time]
    add = jax.jit(add_batch, donate_argnums=0)
    best: dict[Layer, Similarity] = {}
    leads = len(data.spec.leads) if layers else 0
    with progress("correlating", leads * len(data)) as advance:
        for lead in range(leads):
            sums = {layer: _no_sums((1 + len(controls)) * layer.filters, bank) for layer in layers}
            for x, _, real in batches(data, _batch_size(network, bank, data)):
                activations = [network.activations(variables, x) for variables in (network.variables, *controls)]
                for layer, columns in _with_columns(layers, bank, x[..., lead]):
                    sums[layer] = add(sums[layer], [m[layer.number - 1] for m in activations], columns, real)
                    jax.block_until_ready(sums[layer])  # else the work would queue up in memory
                del activations
                advance(int(real.sum()))
            for layer in layers:
                found = _best_matches(jax.device_get(sums[layer]), layer.filters, len(bank.names), lead, len(data))
                best[layer] = _better(best.get(layer, found), found)
    return best


def filter_table(
    network: Network, bank: FeatureBank, data: Dataset, found: dict[Layer, Similarity], draws: int, seed: int
) -> pd.DataFrame:
    """A row for each filter and match of the trained network, with a 95% interval that resamples records."""
    intervals, tables = _intervals(network, bank, data, found, draws, seed), []
    for layer, similarity in found.items():
        filters, match = np.indices(similarity.column.shape)
        lag, width, feature = np.unravel_index(similarity.column, (len(bank.lags), len(bank.widths), len(bank.names)))
        names = np.array(bank.names)[feature]
        columns = {
            "layer": layer.number,
            "filter": filters + 1,
            "feature": names,
            "rho": similarity.rho[0],
            "examples": similarity.examples.astype(int),
            "rho_low": intervals[layer][0],
            "rho_high": intervals[layer][1],
            "untrained": median_defined(best_of_filters(similarity)[1:]),
            "silent": similarity.silent[0, :, None],
            "name": layer.name,
            "lead": np.array(data.spec.leads)[similarity.lead],
            "width": np.where(np.isin(names, BANDS), 0, np.array(bank.widths)[width]),
            "lag": np.array(bank.lags)[lag],
            "searched": match >= len(FEATURES),
        }
        tables.append(pd.DataFrame({key: np.broadcast_to(v, match.shape).ravel() for key, v in columns.items()}))
    return pd.concat(tables, ignore_index=True)


def eligible(similarity: Similarity) -> np.ndarray:
    """`rho`, with NaN for the filters that are silent on most examples."""
    return np.where(similarity.silent[..., None], np.nan, similarity.rho)


def best_of_filters(similarity: Similarity) -> np.ndarray:
    """`[networks, matches]`: the largest |rho| of any filter that may win."""
    return np.fmax.reduce(np.abs(eligible(similarity)), axis=1)


def median_defined(values: np.ndarray) -> np.ndarray:
    """The median along the first axis of the values that are not NaN."""
    return np.ma.median(np.ma.masked_invalid(values), 0).filled(np.nan)


def _batch_size(network: Network, bank: FeatureBank, data: Dataset) -> int:
    positions = max(len(layer.centres) for layer in network.layers)
    values = len(bank.widths) * len(bank.names) * max(len(bank.lags) * positions, data.spec.window)
    return max(1, min(network.batch_size, _SERIES_VALUES * devices.batch_growth() // values))


def _with_columns(layers: Iterable[Layer], bank: FeatureBank, x: np.ndarray) -> Iterator[tuple[Layer, UnitSeries]]:
    """Each layer, with the bank's series of `[batch, time]` at its positions. Neighbours may share those."""
    series = bank.series(x)
    for places, group in groupby(layers, lambda layer: layer.places.tolist()):
        columns = bank.at(series, np.int32(places))
        yield from ((layer, columns) for layer in group)


def _no_sums(filters: int, bank: FeatureBank) -> tuple[jax.Array, ...]:
    shape = filters, len(bank.lags) * len(bank.widths) * len(bank.names)
    return jnp.zeros(shape), jnp.zeros(shape), jnp.zeros(filters)


def add_batch(
    sums: tuple[jax.Array, ...], activations: list[jax.Array], columns: UnitSeries, real: jax.Array
) -> tuple[jax.Array, ...]:
    """The filters of all networks side by side, against every column of the bank."""
    units = unit_series(jnp.concatenate(activations, 2) * real[:, None, None])
    batch = *sum_correlations(units, columns), units.defined.sum(0)
    return tuple(map(jnp.add, sums, batch))


def _best_matches(sums: Sequence[np.ndarray], filters: int, features: int, lead: int, examples: int) -> Similarity:
    total, defined, active = sums
    rho = np.clip(ratio(total, defined), -1, 1).reshape(-1, filters, total.shape[1])
    setting = np.nan_to_num(np.abs(rho), nan=-1).reshape(len(rho), filters, -1, features).argmax(2)
    classic = np.broadcast_to(np.arange(len(FEATURES)), (len(rho), filters, len(FEATURES)))
    column = np.concatenate([classic, setting * features + np.arange(features)], -1)
    silent = active.reshape(-1, filters) < examples / 2
    counts = np.take_along_axis(defined[:filters], column[0], -1)
    return Similarity(np.take_along_axis(rho, column, -1), silent, column[0], np.full_like(column[0], lead), counts)


def _better(old: Similarity, new: Similarity) -> Similarity:
    wins = np.nan_to_num(np.abs(new.rho), nan=-1) > np.nan_to_num(np.abs(old.rho), nan=-1)
    trained = (np.where(wins[0], getattr(new, key), getattr(old, key)) for key in ("column", "lead", "examples"))
    return Similarity(np.where(wins, new.rho, old.rho), old.silent, *trained)


def _intervals(
    network: Network, bank: FeatureBank, data: Dataset, found: dict[Layer, Similarity], draws: int, seed: int
) -> dict[Layer, np.ndarray]:
    """`[2, filters, matches]`. The draws are fixed first, so each batch just adds to each draw's sums."""
    groups = np.unique(data.index["record"], return_inverse=True)[1]
    groups = groups if groups.any() else np.arange(len(data))  # one record: only its examples can be resampled
    count = groups.max() + 1
    weights = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), draws).astype(np.float32)

    sums = {layer: jnp.zeros((2, draws, similarity.column.size)) for layer, similarity in found.items()}
    for x, rows, real in batches(data, _batch_size(network, bank, data)):
        activations, drawn = network.activations(network.variables, x), weights[:, groups[rows]] * real
        for lead in range(len(data.spec.leads)):
            for layer, columns in _with_columns(found, bank, x[..., lead]):
                matches = found[layer].column, found[layer].lead == lead
                sums[layer] = _add_to_draws(sums[layer], activations[layer.number - 1], columns, drawn, *matches)
                jax.block_until_ready(sums[layer])
    return {
        layer: central_95(ratio(*np.asarray(sums[layer]))).clip(-1, 1).reshape(2, *found[layer].column.shape)
        for layer in found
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
