"""Each concept's best filter in each layer: chosen on half of the patients, and scored on the other half."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ecgjax.analysis.concepts.catalogue import Concept
from ecgjax.analysis.network import Network
from ecgjax.analysis.probes import patient_folds
from ecgjax.analysis.sampling import batches
from ecgjax.analysis.statistics import ALPHA, corrected, p_of_largest, patient_sums
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.intervals import FEWEST_PATIENTS
from ecgjax.evaluation.metrics import ratio
from ecgjax.terminal import progress

CONCEPT_COLUMNS = ["concept", "layer", "filter", "score", "untrained_max", "p", "held"]
CONCEPT_COLUMNS += ["untrained", "gain", "readable", "measure", "sign", "part", "name"]
# By how much a rank correlation must exceed that of the median untrained network. For an AUC it is half as much.
LEAST_GAIN = 0.1
# In each half, so many examples must have a label, and so many lack it.
_FEWEST_EXAMPLES = 8
PARTS = 7
# Fisher's transform would make much of differences above this.
_HIGHEST = 0.995


@dataclass(frozen=True, eq=False)
class Halves:
    """The concepts that both halves have enough patients for, with their `[examples, concepts]` of `values`."""

    concepts: list[Concept]
    values: np.ndarray
    patients: np.ndarray
    choosing: np.ndarray


def in_halves(concepts: Sequence[Concept], patients: np.ndarray) -> Halves:
    numbers = np.unique(patients, return_inverse=True)[1]
    choosing = patient_folds(numbers) % 2 == 0
    kept = [one for one in concepts if all(_support(one, numbers, half) for half in (choosing, ~choosing))]
    values = np.array([concept.values for concept in kept]).reshape(len(kept), len(patients)).T
    return Halves(kept, values, numbers, choosing)


def filter_means(network: Network, variables: Any, data: Dataset, parts: int = 0) -> list[np.ndarray]:
    """For each layer, `[examples, 1 + parts, filters]`: each feature map's mean over time, and over each equal part."""
    weights = [_pooling(len(layer.centres), parts) for layer in network.layers]
    pieces = [
        [(own @ np.asarray(m))[real] for own, m in zip(weights, network.activations(variables, x), strict=True)]
        for x, _, real in batches(data, network.forward_batch_size)
    ]
    return [np.concatenate(layer) for layer in zip(*pieces, strict=True)]


def _pooling(positions: int, parts: int) -> np.ndarray:
    """`[1 + parts, positions]`. Of a feature map with fewer positions than that, some parts are empty."""
    part = ((np.arange(positions) + 0.5) * parts / positions).astype(int)
    member = np.vstack([np.ones(positions), part == np.arange(parts)[:, None]]).astype(np.float32)
    return member / member.sum(1, keepdims=True).clip(1)


def search_concepts(
    network: Network, controls: Sequence[Any], data: Dataset, halves: Halves, of_beats: bool
) -> pd.DataFrame:
    """A row for each concept and layer. Each untrained network gets the same search.

    The windows `of_beats` are aligned, and hold other beats too. So they get a second search, in which each filter
    may be read in a part of the window. Both count in the correction, and a row is that of the better one.
    """
    if not halves.concepts:
        return pd.DataFrame(columns=CONCEPT_COLUMNS)
    is_label, scoring = np.array([concept.is_label for concept in halves.concepts]), ~halves.choosing
    to_choose, to_score = _centred_ranks(halves.values[halves.choosing]), _centred_ranks(halves.values[scoring])
    known, results = np.isfinite(halves.values[scoring]), []
    with progress("seeking concepts", 1 + len(controls)) as advance:
        for variables in (network.variables, *controls):
            for pooled in filter_means(network, variables, data, PARTS * of_beats):
                for means in (pooled[:, 0], pooled.reshape(len(pooled), -1))[: 1 + of_beats]:
                    filters, signs = _best_filters(means[halves.choosing], to_choose)
                    chosen = _centred_ranks(np.where(known, signs * means[scoring][:, filters], np.nan))
                    results.append((filters, signs, *_scores(chosen, to_score, is_label, halves.patients[scoring])))
            advance(1)
    layers = [layer for layer in network.layers for _ in range(1 + of_beats)]
    # Each is [networks, layers, concepts].
    filters, signs, rho, errors = np.reshape(results, (-1, len(layers), 4, len(is_label))).transpose(2, 0, 1, 3)

    freedom = np.array([_support(concept, halves.patients, scoring) - 1 for concept in halves.concepts])
    p_readable = corrected(stats.t.sf(rho[0] / (errors[0] + 1e-9), freedom).ravel()).reshape(rho[0].shape)
    p_learned = p_of_largest(_studentized(rho, errors).reshape(len(rho), -1)).reshape(rho[0].shape)
    p, gain = np.maximum(p_readable, p_learned), rho[0] - np.median(rho[1:].clip(0), 0)
    scores = np.where(is_label, (1 + rho) / 2, rho)
    parts, filters = np.divmod(filters[0].astype(int), [[layer.filters] for layer in layers])
    columns = {
        "concept": np.array([concept.name for concept in halves.concepts]),
        "layer": np.array([[layer.number] for layer in layers]),
        "filter": filters + 1,
        "score": scores[0],
        "untrained_max": scores[1:].max(0),
        "p": p,
        "held": (p <= ALPHA) & (gain >= LEAST_GAIN) & (rho[0] > rho[1:].max(0)),
        "untrained": np.median(scores[1:], 0),
        "gain": gain,
        "readable": p_readable <= ALPHA,
        "measure": np.where(is_label, "AUC", "rho"),
        "sign": signs[0].astype(int),
        "part": parts,
        "name": np.array([[layer.name] for layer in layers]),
    }
    table = pd.DataFrame({key: np.broadcast_to(values, p.shape).T.ravel() for key, values in columns.items()})
    return _best_of_each(table, ["concept", "layer"]).sort_index().reset_index(drop=True)


def best_layers(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each concept: of the layers that hold it, or else of all, the one with the highest score."""
    return _best_of_each(table, ["concept"])


def _best_of_each(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return table.sort_values(["held", "score"], ascending=False, kind="stable").drop_duplicates(keys)


def _support(concept: Concept, patients: np.ndarray, half: np.ndarray) -> int:
    """On how many patients a score in this half rests, or 0 if they are too few."""
    values, patients = concept.values[half], patients[half]
    sides = [values == 0, values == 1] if concept.is_label else [np.isfinite(values)]
    fewest = min(len(set(patients[side])) for side in sides)
    is_enough = fewest >= FEWEST_PATIENTS and min(side.sum() for side in sides) >= _FEWEST_EXAMPLES
    return fewest if is_enough and np.nanmax(values) > np.nanmin(values) else 0


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    """Within each column, as fractions of its length. They have a mean of zero, and NaN becomes zero too."""
    known = np.isfinite(values)
    count = np.maximum(known.sum(0), 1)
    return known * (stats.rankdata(np.where(known, values, np.inf), axis=0) - (count + 1) / 2) / count


def _best_filters(means: np.ndarray, concepts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each concept, the filter whose ranks go with it most, and whether they rise or fall with it."""
    ranks = _centred_ranks(means)
    agreement = ranks.T @ concepts / (np.linalg.norm(ranks, axis=0)[:, None] + 1e-12)
    filters = np.abs(agreement).argmax(0)
    return filters, np.where(agreement[filters, np.arange(len(filters))] < 0, -1, 1)


def _scores(chosen: np.ndarray, concepts: np.ndarray, is_label: np.ndarray, patients: np.ndarray) -> list[np.ndarray]:
    """Spearman's rho of each pair of columns of ranks, or for a label `2 AUC - 1`; and its error over patients."""
    spread = np.square(concepts).sum(0)
    slope = (chosen * concepts).sum(0) / spread
    # The two ranks of a label lie a half apart, so that the slope is twice the difference between mean ranks.
    scale = np.where(is_label, 1, np.nan_to_num(np.sqrt(ratio(spread, np.square(chosen).sum(0)))))
    influence = patient_sums((chosen - slope * concepts) * concepts, patients) / spread
    return [scale * slope, scale * np.linalg.norm(influence, axis=0)]


def _studentized(rho: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """How far each of `[networks, layers, concepts]` lies above the others, so that a noisy concept hides no other.

    It is measured after Fisher's transform, in the others' spread: half that in this layer, and half that in all.
    """
    rho = rho.clip(-_HIGHEST, _HIGHEST)
    scores, sampling = np.arctanh(rho), np.median(errors / (1 - rho**2), 0)
    others = np.stack([np.delete(scores, network, 0) for network in range(len(scores))])
    variances = others.var(1)
    spread = np.sqrt((variances + variances.mean(1, keepdims=True)) / 2 + sampling**2 + 1e-6)
    return (scores - others.mean(1)) / spread
