"""Does it matter? Replace each filter by its mean, and see what each class loses."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import special

from ecgjax.analysis.network import Network
from ecgjax.analysis.sampling import batches
from ecgjax.evaluation.metrics import indicators, ratio
from ecgjax.examples.dataset import Dataset
from ecgjax.terminal import progress

_PERMUTATIONS = 1999


def ablate(network: Network, data: Dataset) -> pd.DataFrame:
    """A row for each filter and each class that has examples: the change in loss and in sensitivity."""
    size = min(128, 4 * network.batch_size)
    means = {layer.name: np.zeros(layer.filters, np.float32) for layer in network.layers}
    for x, _, real in batches(data, size):
        for name, m in zip(means, network.maps(network.variables, x), strict=True):
            means[name] += np.asarray(m.mean(1))[real].sum(0) / len(data)
    filters = [(layer, number) for layer in network.layers for number in range(layer.filters)]
    numbers = {layer.name: layer.number for layer in network.layers}

    @jax.jit
    def logits(variables: Any, x: jax.Array, layer: int, number: int) -> jax.Array:
        def edit(name: str, m: jax.Array) -> jax.Array:
            return jnp.where((layer == numbers[name]) & (jnp.arange(m.shape[-1]) == number), means[name], m)

        return network.forward(variables, x, edit=edit)[0]

    member = indicators(data.labels, len(data.classes))
    change = np.zeros((len(filters), 2, len(data.classes)))
    with progress("ablating", len(filters) * len(data)) as advance:
        for x, rows, real in batches(data, size):
            truth = member[rows] & real[:, None]
            # No layer is numbered 0, so this is the intact network through the very same program.
            intact = _totals(logits(network.variables, x, 0, 0), truth, data.multilabel)
            for position, (layer, number) in enumerate(filters):
                ablated = logits(network.variables, x, layer.number, number)
                change[position] += _totals(ablated, truth, data.multilabel) - intact
                advance(int(real.sum()))
    support = member.sum(0)
    rows_of_table = [
        (layer.number, number + 1, data.classes[i], support[i], *(totals[:, i] / support[i]), layer.name)
        for (layer, number), totals in zip(filters, change, strict=True)
        for i in np.flatnonzero(support)
    ]
    columns = ["layer", "filter", "class", "examples", "loss_change", "sensitivity_change", "name"]
    return pd.DataFrame(rows_of_table, columns=columns)


def importance(ablation: pd.DataFrame, filters: pd.DataFrame) -> pd.DataFrame:
    """A row for each filter: its `cost`, the rise in the mean loss, and its `resemblance`, the best |rho| found."""
    keys = ["layer", "filter"]
    sums = (
        ablation.assign(total=ablation["loss_change"] * ablation["examples"])
        .groupby([*keys, "name"])
        .sum(numeric_only=True)
    )
    table = (sums["total"] / sums["examples"]).rename("cost").reset_index()
    if filters.empty:
        return table.assign(resemblance=np.nan)
    strength = filters[~filters["silent"]].assign(resemblance=filters["rho"].abs()).groupby(keys)["resemblance"].max()
    return table.merge(strength.reset_index(), "left", keys)


def agreement(table: pd.DataFrame, seed: int) -> tuple[float, float]:
    """The rank correlation of cost with resemblance, and its p by permutation.

    Both stay within layers: a filter of a narrow early layer costs more, and resembles more, for other reasons.
    """
    layers = [
        (group[["cost", "resemblance"]].rank().to_numpy().T - (len(group) + 1) / 2) / len(group)
        for _, group in table.dropna().groupby("layer")
    ]
    if not layers:
        return np.nan, np.nan
    rng = np.random.default_rng(seed)
    observed = sum(cost @ resemblance for cost, resemblance in layers)
    shuffled = sum(rng.permuted(np.tile(cost, (_PERMUTATIONS, 1)), axis=1) @ other for cost, other in layers)
    p = (1 + np.sum(np.abs(shuffled) >= abs(observed) - 1e-12)) / (1 + _PERMUTATIONS)
    return float(ratio(observed, np.sqrt(np.square(np.hstack(layers)).sum(1).prod()))), float(p)


def _totals(logits: jax.Array, truth: np.ndarray, multilabel: bool) -> np.ndarray:
    """`[2, classes]`: the summed loss of each class's examples, and how many of them are found."""
    z = np.asarray(logits, np.float64)
    loss = -special.log_expit(z) if multilabel else -special.log_softmax(z, 1)
    found = z > 0 if multilabel else indicators(z.argmax(1), z.shape[1])
    return np.stack([(loss * truth).sum(0), (found & truth).sum(0)])
