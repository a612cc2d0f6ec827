"""Does the decision rest on a concept? Take it out of a layer, and see how far the probabilities move.

Within classes, each filter's mean is regressed on the concept. Each feature map is then scaled until its mean is what
it would be for an example with the concept's mean value. The sham makes as large a change, at right angles to that one.
"""

import numpy as np
import pandas as pd
from scipy import linalg

from ecgjax.analysis.concepts.search import Halves, best_layers, filter_means
from ecgjax.analysis.network import Network, class_probabilities
from ecgjax.analysis.statistics import ALPHA, corrected, estimate, p_above_zero, patient_means, residuals
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.metrics import indicators, ratio

REMOVAL_COLUMNS = ["concept", "layer", "class", "effect", "effect_low", "effect_high", "sham", "p", "used"]
LEAST_CHANGE = 0.05
_EXAMPLES, _SHAMS = 96, 2
# A concept with less of its variance than this within classes cannot be told from them.
_LEAST_WITHIN = 0.02


def remove_concepts(network: Network, data: Dataset, halves: Halves, found: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A row for each concept that can be read from its best layer, among those that `found` has."""
    if not network.editable or not len(best := best_layers(found).query("readable")):
        return pd.DataFrame(columns=REMOVAL_COLUMNS)
    means, sizes = (filter_means(network, network.variables, data, magnitudes) for magnitudes in (False, True))
    member, rng, table = indicators(data.labels, len(data.classes)), np.random.default_rng(seed), []
    concepts = {concept.name: concept for concept in halves.concepts}
    for name, layer in zip(best["concept"], best["layer"], strict=True):
        concept, own = concepts[name], means[layer - 1]
        values = concept.values
        values = values if concept.is_label else values.clip(*np.nanquantile(values, [0.01, 0.99]))
        fitted = halves.choosing & np.isfinite(values)
        within = residuals(values[fitted], member[fitted])
        if not within.var() > _LEAST_WITHIN * values[fitted].var():
            continue
        slopes = within @ own[fitted] / (within @ within)
        edited = ~halves.choosing & (values == 1 if concept.is_label else np.isfinite(values))
        rows = rng.permutation(np.flatnonzero(edited))[:_EXAMPLES]
        directions = np.stack([0 * slopes, slopes, *(_sham(slopes, own, member, rng) for _ in range(_SHAMS))])
        shifts = (values[fitted].mean() - values[rows])[:, None] * directions[:, None]
        gains = np.nan_to_num(ratio(shifts, sizes[layer - 1][rows])).clip(-1, 1)
        p = class_probabilities(_logits(network, data.inputs(rows), layer, gains), data.multilabel)
        moves = np.abs(p[1:] - p[0])
        real, sham = (patient_means(one, halves.patients[rows]) for one in (moves[0].max(1), moves[1:].max(2).mean(0)))
        effect, moved_most = map(float, estimate(real - sham)), data.classes[moves[0].mean(0).argmax()]
        table.append((name, layer, moved_most, *effect, sham.mean(), float(p_above_zero(real - sham))))
    result = pd.DataFrame(table, columns=REMOVAL_COLUMNS[:-1])
    result["p"] = corrected(result["p"].to_numpy(float))
    return result.assign(used=(result["p"] <= ALPHA) & (result["effect"] >= LEAST_CHANGE))


def _sham(slopes: np.ndarray, means: np.ndarray, member: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random slopes that are as large, in standard deviations of the filters.

    They are at right angles to the real ones, and to the main directions in which the classes differ. In a narrow
    layer, a random direction would otherwise lie largely along those, and be no sham.
    """
    spreads = means.std(0)
    live, sham = spreads > 0, np.zeros(len(slopes))
    real, scaled = slopes[live] / spreads[live], (means - means.mean(0))[:, live] / spreads[live]
    if live.sum() > 1 and real.any():
        differences = np.linalg.svd((member - member.mean(0)).T @ scaled, full_matrices=False)[2]
        free = linalg.null_space(np.vstack([real, differences[: min(max(member.shape[1] - 1, 1), live.sum() // 3)]]))
        random = free @ rng.normal(size=free.shape[1])
        sham[live] = random * spreads[live] * np.linalg.norm(real) / np.linalg.norm(random)
    return sham


def _logits(network: Network, x: np.ndarray, layer: int, gains: np.ndarray) -> np.ndarray:
    """`[edits, examples, classes]` for `[edits, examples, filters]` of gains in one layer."""
    size, flat, parts = network.forward_batch_size, gains.reshape(-1, gains.shape[2]).astype(np.float32), []
    every = [np.zeros((size, one.filters), np.float32) for one in network.layers]
    for start in range(0, len(flat), size):
        rows = np.minimum(np.arange(start, start + size), len(flat) - 1)
        parts.append(network.logits_with_gains(x[rows % len(x)], [*every[: layer - 1], flat[rows], *every[layer:]]))
    return np.concatenate(parts)[: len(flat)].reshape(*gains.shape[:2], -1).astype(np.float64)
