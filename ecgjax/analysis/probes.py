"""What do deep layers hold? Ridge probes scored on other patients, and linear CKA."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from ecgjax.analysis.comparison import PerExample, time_means
from ecgjax.analysis.network import Network, Outputs
from ecgjax.analysis.probe_targets import BEAT_MEASUREMENTS, band_energies, quantities
from ecgjax.analysis.statistics import ALPHA, p_of_largest
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.metrics import auc, defined_mean, indicators, ratio
from ecgjax.ops.features import FEATURES

# Each feature map is averaged into as many stretches of time as leave about this many numbers, so that layers of
# different sizes give their probes the same capacity.
_DIMENSIONS = 384
_PENALTIES = 10.0 ** np.arange(-3, 3)
_FOLDS = 4
# So many of the controls are probed in every layer, and the others only in the last.
PROBE_CONTROLS = 3
_LEAST_GAIN = 0.1


@dataclass(frozen=True, eq=False)
class Probes:
    """Layer 0 is the input. `gains` tests the last layer against every control. One patient gives only `cka`."""

    scores: pd.DataFrame
    cka: pd.DataFrame
    gains: pd.DataFrame


class ProbeScores(NamedTuple):
    """One network's score for each target in each layer that was probed, and its `cka` if all were."""

    by_layer: list[dict[str, float]]
    cka: np.ndarray | None


class Probing(PerExample[ProbeScores]):
    """Probes every layer of the trained network and of a few untrained ones, and the last layer of the others."""

    def __init__(self, network: Network, data: Dataset, rows: np.ndarray) -> None:
        self.rows, data = rows, data.select(rows)
        x = data.inputs(np.arange(len(data)))
        targets, member = quantities(data, x), indicators(data.labels, len(data.classes))
        sets = {
            "temporal features": [targets[name] for name in FEATURES if name in targets],
            "wavelet energies": [band_energies(data, x)],
            "beat measures": [targets[name] for name in BEAT_MEASUREMENTS if name in targets],
        }
        self._sets = {name: _standardized(np.hstack(columns)) for name, columns in sets.items() if columns}
        self._sets["class"] = member.astype(np.float64)
        # A class of one or two patients cannot be both learned from some patients and found in others.
        spread = [len(set(data.example_patients[column])) >= 3 and not column.all() for column in member.T]
        targets |= {"class": member[:, spread].astype(np.float64)} if any(spread) else {}
        self._names, self._folds = (
            ["input", *(one.name for one in network.layers)],
            patient_folds(data.example_patients),
        )
        self._targets = targets if self._folds.any() else {}

    def keep(self, number: int, x: np.ndarray, outputs: Outputs) -> list[np.ndarray]:
        maps = [x, *outputs.activations] if number <= PROBE_CONTROLS else outputs.activations[-1:]
        return [time_means(m, np.clip(_DIMENSIONS // m.shape[2], 1, m.shape[1])).reshape(len(x), -1) for m in maps]

    def score(self, number: int, kept: list[np.ndarray]) -> ProbeScores:
        by_layer = [probe(layer, self._targets, self._folds) if self._targets else {} for layer in kept]
        return ProbeScores(by_layer, cka(kept, list(self._sets.values())) if number <= PROBE_CONTROLS else None)

    def tables(self, results: Sequence[ProbeScores]) -> Probes:
        """Set the trained network's scores, which come first, against those of the others."""
        names, (trained, *controls) = self._names, results[: 1 + PROBE_CONTROLS]
        scores = [
            (
                i,
                names[i],
                key,
                "AUC" if key == "class" else "R2",
                value,
                np.mean([c.by_layer[i][key] for c in controls]),
            )
            for i, layer in enumerate(trained.by_layer)
            for key, value in layer.items()
        ]
        own, *others = (one.cka for one in results if one.cka is not None)
        against, untrained = [*names, *self._sets], np.mean(others, 0)
        pairs = [(i, names[i], against[j], value, untrained[i, j]) for (i, j), value in np.ndenumerate(own)]
        return Probes(
            scores=pd.DataFrame(scores, columns=["layer", "name", "target", "measure", "score", "untrained"]),
            cka=pd.DataFrame(pairs, columns=["layer", "name", "against", "cka", "untrained"]),
            gains=_gains(pd.DataFrame([one.by_layer[-1] for one in results])),
        )


def _gains(scores: pd.DataFrame) -> pd.DataFrame:
    """Test each target, from a row of scores for each network with the trained one first."""
    scores = scores.dropna(axis=1)
    if scores.empty:
        return pd.DataFrame(columns=["target", "score", "untrained", "untrained_max", "p", "gained"])
    readable = scores.clip(lower=0)  # an R squared below zero says no more than one of zero
    p, gain = p_of_largest(readable.to_numpy()), readable.iloc[0] - readable.iloc[1:].median()
    columns = {"score": scores.iloc[0], "untrained": scores.iloc[1:].median(), "untrained_max": scores.iloc[1:].max()}
    table = pd.DataFrame(columns).assign(p=p, gained=(p <= ALPHA) & (gain >= _LEAST_GAIN))
    return table.rename_axis("target").reset_index()


def probe(x: np.ndarray, targets: dict[str, np.ndarray], folds: np.ndarray) -> dict[str, float]:
    """Predict each fold from the others, and score each target by R squared, or `class` by its macro AUC.

    The penalty is chosen on one of the training folds, never on the fold that is scored.
    """
    y = np.hstack(list(targets.values())).astype(np.float64)
    predicted = np.empty_like(y)
    for fold in range(folds.max() + 1):
        scored, tuning = folds == fold, folds == (fold + 1) % (folds.max() + 1)
        choice = np.full(y.shape[1], len(_PENALTIES) // 2)
        if (rest := ~scored & ~tuning).any():
            choice = np.square(_ridge(x[rest], y[rest], x[tuning]) - y[tuning]).sum(1).argmin(0)
        predicted[scored] = _ridge(x[~scored], y[~scored], x[scored])[choice, :, np.arange(y.shape[1])].T
    ends = np.cumsum([values.shape[1] for values in targets.values()])[:-1]
    return {
        name: float(defined_mean(auc(truth > 0, guess) if name == "class" else _r_squared(truth, guess)))
        for name, truth, guess in zip(targets, np.split(y, ends, 1), np.split(predicted, ends, 1), strict=True)
    }


def cka(layers: Sequence[np.ndarray], others: Sequence[np.ndarray]) -> np.ndarray:
    """Linear centred kernel alignment (Kornblith et al. 2019) of `[examples, dimensions]`.

    There is a row for each of the `layers`, and a column for each of them and then for each of the `others`.
    """
    centred = [(x - x.mean(0)).astype(np.float32) for x in (*layers, *others)]
    shared = np.empty((len(centred), len(centred)))
    for i, j in combinations_with_replacement(range(len(centred)), 2):
        shared[i, j] = shared[j, i] = np.square(centred[i].T @ centred[j], dtype=np.float64).sum()
    return ratio(shared, np.sqrt(np.outer(shared.diagonal(), shared.diagonal())))[: len(layers)]


def _r_squared(truth: np.ndarray, guess: np.ndarray) -> np.ndarray:
    return 1 - ratio(np.square(truth - guess).mean(0), truth.var(0))


def _ridge(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Predict `[penalties, new examples, targets]`. A penalty is relative to the size of the layer's values."""
    mean = x.mean(0)
    centred = (x - mean).astype(np.float64)
    gram, with_targets = centred.T @ centred, centred.T @ (y - y.mean(0))
    unit = np.eye(len(gram)) * (gram.diagonal().mean() or 1.0)
    factors = (
        linalg.cho_factor((gram + penalty * unit).T, overwrite_a=True, check_finite=False) for penalty in _PENALTIES
    )
    weights = np.stack([linalg.cho_solve(factor, with_targets, check_finite=False) for factor in factors])
    return (new - mean).astype(np.float64) @ weights + y.mean(0)


def _standardized(x: np.ndarray) -> np.ndarray:
    return (x - x.mean(0)) / np.where(x.std(0) > 0, x.std(0), 1)


def patient_folds(patients: np.ndarray) -> np.ndarray:
    """Give each example a fold, by dealing out the patients from the one with most examples down."""
    _, patient, sizes = np.unique(patients, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[patient] % _FOLDS
