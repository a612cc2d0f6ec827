"""Does the decision rest on a concept? Take it out of a layer, and see how far the probabilities move.

Within classes, the layer is regressed on the concept. It is then changed to what it would be for an example with the
concept's mean value. The sham makes the same change with a random sign at each position of each filter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.analysis.concepts.catalogue import Concept
from ecgjax.analysis.concepts.search import Halves, best_layers
from ecgjax.analysis.network import Network, class_probabilities
from ecgjax.analysis.sampling import batches
from ecgjax.analysis.statistics import ALPHA, corrected, estimate, p_above_zero, patient_means, residuals
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.metrics import indicators, ratio

REMOVAL_COLUMNS = ["concept", "layer", "class", "effect", "effect_low", "effect_high", "sham", "p", "used"]
LEAST_CHANGE = 0.05
# So many examples of the first half say which class moves, and which way. Those of the second half measure it.
_CHOOSING, _SCORING = 32, 96
# A concept with less of its variance than this within classes cannot be told from them.
_LEAST_WITHIN = 0.02
# A position's own slope counts if it is so many standard errors from zero.
_ERRORS = 3


@dataclass(frozen=True, eq=False)
class _Removal:
    """A concept to remove from a layer.

    For each example, it has how far the concept's mean lies above the example's value, and the example's weight in the
    slope within classes.
    """

    concept: Concept
    layer: int
    distances: np.ndarray
    weights: np.ndarray


def remove_concepts(network: Network, data: Dataset, halves: Halves, found: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A row for each concept that can be read from its best layer, among those that `found` has."""
    if not network.editable or not len(best := best_layers(found).query("readable")):
        return pd.DataFrame(columns=REMOVAL_COLUMNS)
    member, rng, table = indicators(data.labels, len(data.classes)), np.random.default_rng(seed), []
    concepts = {concept.name: concept for concept in halves.concepts}
    each = (_removal(concepts[row.concept], row.layer, member, halves.choosing) for row in best.itertuples())
    removals = [removal for removal in each if removal]
    for removal, slopes in zip(removals, _slopes(network, data, removals, halves.choosing), strict=True):
        values = removal.concept.values
        edited = rng.permutation(np.flatnonzero(values == 1 if removal.concept.is_label else np.isfinite(values)))
        first, second = edited[halves.choosing[edited]][:_CHOOSING], edited[~halves.choosing[edited]][:_SCORING]
        rows = np.r_[first, second]
        logits = _logits(network, data.select(rows), removal.layer, removal.distances[rows], *slopes, rng)
        intact, real, sham = class_probabilities(logits, data.multilabel) * np.sign(removal.distances[rows, None])
        moves = (real - sham)[: len(first)].mean(0)
        number = (np.abs(moves) >= 0.9999 * np.abs(moves).max()).argmax()  # two classes move alike, but for rounding
        effects, by_sham = (
            patient_means(np.sign(moves[number]) * move[len(first) :, number], halves.patients[second])
            for move in (real - sham, sham - intact)
        )
        about = removal.concept.name, removal.layer, data.classes[number]
        table.append((*about, *map(float, estimate(effects)), by_sham.mean(), float(p_above_zero(effects))))
    result = pd.DataFrame(table, columns=REMOVAL_COLUMNS[:-1])
    result["p"] = corrected(result["p"].to_numpy(float))
    return result.assign(used=(result["p"] <= ALPHA) & (result["effect"] >= LEAST_CHANGE))


def _removal(concept: Concept, layer: int, member: np.ndarray, choosing: np.ndarray) -> _Removal | None:
    """Plan the removal of a concept from a layer, or give None if the classes determine the concept."""
    values = concept.values if concept.is_label else concept.values.clip(*np.nanquantile(concept.values, [0.01, 0.99]))
    fitted, weights = choosing & np.isfinite(values), np.zeros(len(values), np.float32)
    within = residuals(values[fitted], member[fitted])
    if not within.var() > _LEAST_WITHIN * values[fitted].var():
        return None
    weights[fitted] = within / (within @ within)
    return _Removal(concept, layer, (values[fitted].mean() - values).astype(np.float32), weights)


def _slopes(
    network: Network, data: Dataset, removals: Sequence[_Removal], choosing: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Regress each removal's layer on its concept.

    The result has the slope of each filter's mean, and `[positions, filters]` of what that leaves to single positions.

    Only where the examples are aligned, as beats are, does a position have a slope of its own.
    """
    chosen, layers = np.flatnonzero(choosing), {removal.layer for removal in removals}
    slopes: list[Any] = [0.0] * len(removals)
    moments: dict[int, Any] = dict.fromkeys(layers, 0.0)
    for x, rows, real in batches(data.select(chosen), network.batch_size) if removals else ():
        activations = network.activations(network.variables, x)
        maps = {layer: np.asarray(activations[layer - 1])[real] for layer in layers}
        for layer, m in maps.items():
            moments[layer] += np.stack([one.sum(0, np.float64) for one in (m, m * m, np.abs(m))]) / len(chosen)
        for number, removal in enumerate(removals):
            slopes[number] += np.tensordot(removal.weights[chosen[rows[real]]], maps[removal.layer], 1)
    result = []
    for removal, slope in zip(removals, slopes, strict=True):
        mean, square, size = moments[removal.layer]
        own = slope - slope.mean(0) * size / (size.mean(0) + 1e-12)
        error = np.sqrt((square - mean**2).clip(0)) * np.linalg.norm(removal.weights)
        result.append((slope.mean(0), (own * (np.abs(own) > _ERRORS * error)).astype(np.float32)))
    return result


def _logits(
    network: Network,
    data: Dataset,
    layer: int,
    distances: np.ndarray,
    of_means: np.ndarray,
    of_positions: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Compute logits of `[3, examples, classes]`: intact, without the concept, and after the control edit.

    A filter's mean is changed by scaling its feature map, so that its peaks change too.
    """
    x, size, parts = data.inputs(np.arange(len(data))), network.batch_size, []
    zeros = [np.zeros((size, len(one.centres), one.filters), np.float32) for one in network.layers]
    for start in range(0, len(x), size):
        rows = np.minimum(np.arange(start, start + size), len(x) - 1)
        sizes = np.abs(np.asarray(network.activations(network.variables, x[rows])[layer - 1]))
        gains = np.nan_to_num(ratio(distances[rows, None] * of_means, sizes.mean(1))).clip(-1, 1)
        change = gains.astype(np.float32)[:, None] * sizes + distances[rows, None, None] * of_positions
        edits = zeros[layer - 1], change, change * (2 * rng.integers(2, size=change.shape, dtype=np.int8) - 1)
        parts.append([network.logits_with(x[rows], [*zeros[: layer - 1], one, *zeros[layer:]]) for one in edits])
    return np.concatenate(parts, 1)[:, : len(x)].astype(np.float64)
