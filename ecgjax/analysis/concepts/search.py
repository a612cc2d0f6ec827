"""Each concept's best filter in each layer: chosen on half of the patients, and scored on the other half."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ecgjax.analysis.comparison import PerExample, time_means
from ecgjax.analysis.concepts.catalogue import Concept
from ecgjax.analysis.network import Network, Outputs
from ecgjax.analysis.probes import patient_folds
from ecgjax.analysis.statistics import ALPHA, corrected, p_of_largest, patient_sums
from ecgjax.evaluation.intervals import FEWEST_PATIENTS
from ecgjax.evaluation.metrics import ratio

CONCEPT_COLUMNS = ["concept", "layer", "filter", "score", "untrained_max", "p", "held"]
CONCEPT_COLUMNS += ["untrained", "gain", "readable", "measure", "sign", "part", "name", "gain_low", "gain_high"]
# By how much a rank correlation must exceed that of the median untrained network. For an AUC it is half as much.
LEAST_GAIN = 0.1
# In each half, so many examples must have a label, and so many lack it.
_FEWEST_EXAMPLES = 8
PARTS = 7
# The patients' influences are summed in so many groups, so that memory does not grow with their number.
_MOST_GROUPS = 200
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


class ConceptScores(NamedTuple):
    """One network's best filter for each concept, and its score. Each array is `[searches, concepts]`.

    `influences` has a last axis too: the part that each of some groups of patients has in the score's error.
    """

    filters: np.ndarray
    signs: np.ndarray
    rho: np.ndarray
    errors: np.ndarray
    influences: np.ndarray


class ConceptSearch(PerExample[ConceptScores]):
    """Seeks each concept in each layer, among the feature maps' means over time.

    The windows `of_beats` are aligned, and hold other beats too. So each layer gets a second search, in which a filter
    may be read in a part of the window.
    """

    def __init__(self, rows: np.ndarray, halves: Halves, of_beats: bool) -> None:
        self.rows, self.halves, self.of_beats = rows, halves, of_beats
        self.is_label = np.array([concept.is_label for concept in halves.concepts])
        self._to_choose, self._to_score = (
            _centred_ranks(halves.values[h]) for h in (halves.choosing, ~halves.choosing)
        )

    def keep(self, number: int, x: np.ndarray, outputs: Outputs) -> list[np.ndarray]:
        counts = (1, PARTS) if self.of_beats else (1,)
        return [np.hstack([time_means(m, count) for count in counts]) for m in outputs.activations]

    def score(self, number: int, kept: list[np.ndarray]) -> ConceptScores:
        halves, scoring, found = self.halves, ~self.halves.choosing, []
        for layer in kept:
            means = layer.reshape(len(layer), -1)
            ranks = _centred_ranks(means[halves.choosing])
            agreement = ranks.T @ self._to_choose / (np.linalg.norm(ranks, axis=0)[:, None] + 1e-12)
            for offered in (agreement[: layer.shape[2]], agreement)[: 1 + self.of_beats]:
                filters = np.abs(offered).argmax(0)
                signs = np.where(offered[filters, np.arange(len(filters))] < 0, -1, 1)
                chosen = np.where(np.isfinite(halves.values[scoring]), signs * means[scoring][:, filters], np.nan)
                scores = _scores(_centred_ranks(chosen), self._to_score, self.is_label, halves.patients[scoring])
                found.append((filters, signs, *scores))
        return ConceptScores(*map(np.stack, zip(*found, strict=True)))


def concept_table(network: Network, search: ConceptSearch, results: Sequence[ConceptScores]) -> pd.DataFrame:
    """Test each concept in each layer, from the `results` of all networks with the trained one first.

    Both searches of a layer count in the correction, and its row is that of the better one.
    """
    halves, is_label, scoring = search.halves, search.is_label, ~search.halves.choosing
    layers = [layer for layer in network.layers for _ in range(1 + search.of_beats)]
    filters, signs, rho, errors, influences = map(np.stack, zip(*results, strict=True))
    freedom = np.array([_support(concept, halves.patients, scoring) - 1 for concept in halves.concepts])
    p_readable = corrected(stats.t.sf(rho[0] / (errors[0] + 1e-9), freedom).ravel()).reshape(rho[0].shape)
    p_learned = p_of_largest(_studentized(rho, errors).reshape(len(rho), -1)).reshape(rho[0].shape)
    p, gain = np.maximum(p_readable, p_learned), rho[0] - np.median(rho[1:].clip(0), 0)
    # All networks are scored on the same patients, so the gain's error is that of a paired difference.
    margin = stats.t.ppf(0.975, freedom) * np.linalg.norm(influences[0] - influences[1:].mean(0), axis=-1)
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
        "gain_low": gain - margin,
        "gain_high": gain + margin,
    }
    table = pd.DataFrame({key: np.broadcast_to(values, p.shape).T.ravel() for key, values in columns.items()})
    return _best_of_each(table, ["concept", "layer"]).sort_index().reset_index(drop=True)


def best_layers(table: pd.DataFrame) -> pd.DataFrame:
    """Take each concept's best row: the highest score of the layers that encode it, or else of all layers."""
    return _best_of_each(table, ["concept"])


def _best_of_each(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return table.sort_values(["held", "score"], ascending=False, kind="stable").drop_duplicates(keys)


def _support(concept: Concept, patients: np.ndarray, half: np.ndarray) -> int:
    """Count the patients on whom a score in this half rests. Too few count as 0."""
    values, patients = concept.values[half], patients[half]
    sides = [values == 0, values == 1] if concept.is_label else [np.isfinite(values)]
    fewest = min(len(set(patients[side])) for side in sides)
    is_enough = fewest >= FEWEST_PATIENTS and min(side.sum() for side in sides) >= _FEWEST_EXAMPLES
    return fewest if is_enough and np.nanmax(values) > np.nanmin(values) else 0


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    """Rank each column, in fractions of its length. The ranks have a mean of zero, and NaN becomes zero too."""
    known = np.isfinite(values)
    count = np.maximum(known.sum(0), 1)
    return known * (stats.rankdata(np.where(known, values, np.inf), axis=0) - (count + 1) / 2) / count


def _scores(chosen: np.ndarray, concepts: np.ndarray, is_label: np.ndarray, patients: np.ndarray) -> list[np.ndarray]:
    """Score each pair of columns of ranks by rho, or a label by `2 AUC - 1`, with the error and the influences."""
    spread = np.square(concepts).sum(0)
    slope = (chosen * concepts).sum(0) / spread
    # The two ranks of a label lie a half apart, so that the slope is twice the difference between mean ranks.
    scale = np.where(is_label, 1, np.nan_to_num(np.sqrt(ratio(spread, np.square(chosen).sum(0)))))
    influence = scale * patient_sums((chosen - slope * concepts) * concepts, patients) / spread
    of_groups = patient_sums(influence, np.arange(len(influence)) % _MOST_GROUPS).T.astype(np.float32)
    return [scale * slope, np.linalg.norm(influence, axis=0), of_groups]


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
