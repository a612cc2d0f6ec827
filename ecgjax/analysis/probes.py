"""What do deep layers hold? Ridge probes scored on other patients, and linear CKA."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import linalg

from ecgjax.analysis.network import Network
from ecgjax.analysis.probe_targets import BEAT_MEASUREMENTS, band_energies, quantities
from ecgjax.analysis.sampling import batches
from ecgjax.analysis.statistics import ALPHA, p_of_largest
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.metrics import auc, defined_mean, indicators, ratio
from ecgjax.ops.features import FEATURES
from ecgjax.terminal import progress

# Each feature map is averaged into as many stretches of time as leave about this many numbers, so that layers of
# different sizes give their probes the same capacity.
_DIMENSIONS = 384
_PENALTIES = 10.0 ** np.arange(-3, 3)
_FOLDS = 4
# So many of the controls are probed in every layer, and the others only in the last.
PROBE_CONTROLS = 3
_LEAST_GAIN = 0.1
_EVERY, _LAST = slice(None), slice(-1, None)


@dataclass(frozen=True, eq=False)
class Probes:
    """Layer 0 is the input. `gains` tests the last layer against every control. One patient gives only `cka`."""

    scores: pd.DataFrame
    cka: pd.DataFrame
    gains: pd.DataFrame


def probe_layers(network: Network, controls: Sequence[Any], data: Dataset) -> Probes:
    x = data.inputs(np.arange(len(data)))
    targets, member = quantities(data, x), indicators(data.labels, len(data.classes))
    names = ["input", *(layer.name for layer in network.layers)]
    sets = {
        "temporal features": [targets[name] for name in FEATURES if name in targets],
        "wavelet energies": [band_energies(data, x)],
        "beat measures": [targets[name] for name in BEAT_MEASUREMENTS if name in targets],
    }
    others = {name: _standardized(np.hstack(columns)) for name, columns in sets.items() if columns}
    others["class"] = member.astype(np.float64)
    # A class of one or two patients cannot be both learned from some patients and found in others.
    spread = [len(set(data.example_patients[column])) >= 3 and not column.all() for column in member.T]
    targets |= {"class": member[:, spread].astype(np.float64)} if any(spread) else {}

    folds = patient_folds(data.example_patients)
    targets = targets if folds.any() else {}
    scores, alignments, last = [], [], []
    with progress("probing", 1 + len(controls)) as advance:
        for variables in (network.variables, *controls[:PROBE_CONTROLS]):
            layers = _representations(network, variables, data)
            scores.append([probe(layer, targets, folds) for layer in layers] if targets else [])
            alignments.append(cka(layers, list(others.values())))
            last += scores[-1][-1:]
            advance(1)
        for variables in controls[PROBE_CONTROLS:] if targets else ():
            last.append(probe(_representations(network, variables, data, _LAST)[0], targets, folds))
            advance(1)
    probes = [
        (i, names[i], target, "AUC" if target == "class" else "R2", value, np.mean([c[i][target] for c in scores[1:]]))
        for i, layer in enumerate(scores[0])
        for target, value in layer.items()
    ]
    untrained = np.mean(alignments[1:], 0)
    pairs = [
        (i, names[i], [*names, *others][j], value, untrained[i, j]) for (i, j), value in np.ndenumerate(alignments[0])
    ]
    return Probes(
        scores=pd.DataFrame(probes, columns=["layer", "name", "target", "measure", "score", "untrained"]),
        cka=pd.DataFrame(pairs, columns=["layer", "name", "against", "cka", "untrained"]),
        gains=_gains(pd.DataFrame(last)),
    )


def _gains(scores: pd.DataFrame) -> pd.DataFrame:
    """From a row for each network, the trained one first, to a row for each target."""
    scores = scores.dropna(axis=1)
    if scores.empty:
        return pd.DataFrame(columns=["target", "score", "untrained", "untrained_max", "p", "gained"])
    readable = scores.clip(lower=0)  # an R squared below zero says no more than one of zero
    p, gain = p_of_largest(readable.to_numpy()), readable.iloc[0] - readable.iloc[1:].median()
    columns = {"score": scores.iloc[0], "untrained": scores.iloc[1:].median(), "untrained_max": scores.iloc[1:].max()}
    table = pd.DataFrame(columns).assign(p=p, gained=(p <= ALPHA) & (gain >= _LEAST_GAIN))
    return table.rename_axis("target").reset_index()


def probe(x: np.ndarray, targets: dict[str, np.ndarray], folds: np.ndarray) -> dict[str, float]:
    """Each target's R squared, or for `class` its macro AUC, predicted from the other folds.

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
    """`[penalties, new examples, targets]`. A penalty is relative to the size of the layer's values."""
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
    """A fold for each example: the patients are dealt out, from the one with most examples down."""
    _, patient, sizes = np.unique(patients, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[patient] % _FOLDS


@jax.jit
def _binned(activations: list[jax.Array]) -> list[jax.Array]:
    def binned(m: jax.Array) -> jax.Array:
        count = np.clip(_DIMENSIONS // m.shape[2], 1, m.shape[1])
        member = np.arange(m.shape[1]) * count // m.shape[1] == np.arange(count)[:, None]
        return jnp.matmul(np.float32(member / member.sum(1, keepdims=True)), m, precision="highest").reshape(len(m), -1)

    return [binned(m) for m in activations]


def _representations(network: Network, variables: Any, data: Dataset, kept: slice = _EVERY) -> list[np.ndarray]:
    pieces = [
        [np.asarray(m)[real] for m in _binned([x, *network.activations(variables, x)][kept])]
        for x, _, real in batches(data, network.forward_batch_size)
    ]
    return [np.concatenate(layer) for layer in zip(*pieces, strict=True)]
