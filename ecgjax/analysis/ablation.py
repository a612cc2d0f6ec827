"""Does it matter? Replace each filter by its mean, and see what each class loses."""

from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from ecgjax.analysis.network import Network
from ecgjax.analysis.sampling import batches
from ecgjax.analysis.statistics import corrected, estimate, p_above_zero, patient_means
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.metrics import indicators, ratio
from ecgjax.terminal import progress

_PERMUTATIONS = 1999


def ablate(network: Network, data: Dataset) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Two tables: the change in loss and in sensitivity for each filter and class, and each filter's cost.

    A layer whose edits never change a logit has no rows, since the logits may be computed from something beside its
    feature map. If that is every layer, there are no tables.
    """
    filters = [(layer, index) for layer in network.layers for index in range(layer.filters)]
    means, member = _filter_means(network, data), indicators(data.labels, len(data.classes))
    by_class = np.zeros((len(filters), 2, len(data.classes)))
    by_example = np.zeros((len(data), len(filters)))
    reaching = set()
    with progress("ablating", len(filters) * len(data)) as advance:
        for x, rows, real in batches(data, network.batch_size):
            truth = member[rows] & real[:, None]
            changes = []
            for layer, logits in zip(network.layers, network.logits_without(x, means), strict=True):
                if (logits != logits[:1]).any():
                    reaching.add(layer.number)
                intact, *others = (_outcomes(z, truth, data.multilabel) for z in logits)
                changes.append(np.stack(others) - intact)
                advance(len(others) * int(real.sum()))
            change = np.concatenate(changes)
            by_class += change.sum(2)
            by_example[rows[real]] = change[:, 0, real].sum(2).T

    kept = np.array([layer.number in reaching for layer, _ in filters])
    filters, by_class, by_example = list(compress(filters, kept)), by_class[kept], by_example[:, kept]
    if not filters:
        return None
    support = member.sum(0)
    rows_of_table = [
        (layer.number, index + 1, data.classes[i], support[i], *(totals[:, i] / support[i]), layer.name)
        for (layer, index), totals in zip(filters, by_class, strict=True)
        for i in np.flatnonzero(support)
    ]
    columns = ["layer", "filter", "class", "examples", "loss_change", "sensitivity_change", "name"]
    names = pd.DataFrame([(la.number, i + 1, la.name) for la, i in filters], columns=["layer", "filter", "name"])
    return pd.DataFrame(rows_of_table, columns=columns), names.assign(**_costs(by_example, member, data))


def with_resemblance(costs: pd.DataFrame, filters: pd.DataFrame) -> pd.DataFrame:
    """Add each filter's `resemblance`: the best |rho| that was found for it."""
    keys = ["layer", "filter"]
    if filters.empty:
        costs = costs.assign(resemblance=np.nan)
    else:
        active = filters[~filters["silent"]].assign(resemblance=filters["rho"].abs())
        costs = costs.merge(active.groupby(keys)["resemblance"].max().reset_index(), "left", keys)
    return costs[[*keys, "name", "cost", "resemblance", "cost_low", "cost_high", "p"]]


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


def _filter_means(network: Network, data: Dataset) -> list[np.ndarray]:
    """Compute the mean activation of each filter, for each layer."""
    sums = [
        [np.asarray(m.mean(1))[real].sum(0) for m in network.activations(network.variables, x)]
        for x, _, real in batches(data, network.batch_size)
    ]
    return [np.sum(of_layer, 0) / len(data) for of_layer in zip(*sums, strict=True)]


def _outcomes(logits: np.ndarray, truth: np.ndarray, multilabel: bool) -> np.ndarray:
    """`[2, examples, classes]`: the loss of each true class, and whether it is found."""
    z = logits.astype(np.float64)
    loss = -special.log_expit(z) if multilabel else -special.log_softmax(z, 1)
    found = z > 0 if multilabel else indicators(z.argmax(1), z.shape[1])
    return np.stack([loss * truth, found & truth])


def _costs(changes: np.ndarray, member: np.ndarray, data: Dataset) -> dict[str, np.ndarray]:
    """The rise in the mean loss from `[examples, filters]`, with an interval and a p over patients."""
    patients = data.example_patients
    sizes = np.unique(patients, return_counts=True)[1][:, None]
    means, labels = patient_means(changes, patients), patient_means(member.sum(1, keepdims=True), patients)
    cost = estimate(means * sizes, per=labels * sizes)
    return {"cost": cost.value, "cost_low": cost.low, "cost_high": cost.high, "p": corrected(p_above_zero(means))}
