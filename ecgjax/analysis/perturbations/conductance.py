"""Which filters carry a property that is used, by conductance (arXiv 1805.12233).

On the straight path from a grafted input to its sham, each filter is credited with its change times the gradient of the
score. The credits of a layer through which everything passes sum to the change in the score.
"""

import numpy as np
import pandas as pd

from ecgjax.analysis.network import Layer, Network
from ecgjax.analysis.perturbations.donors import Trials
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.perturbations.properties import replaced
from ecgjax.analysis.statistics import corrected, estimate, p_above_zero, patient_means
from ecgjax.evaluation.intervals import FEWEST_PATIENTS

CONDUCTANCE_COLUMNS = ["class", "property", "layer", "name", "filters", "share", "share_low", "share_high", "even", "p"]
_TRIALS, _POINTS, _NAMED = 24, 8, 3


def conductances(network: Network, excerpts: Excerpts, trials: list[Trials], effects: pd.DataFrame) -> pd.DataFrame:
    """A row for each used property and layer: its leading filters, the share that they carry, and an even share.

    `p` tests whether they carry more than that, and is corrected for the number of rows.
    """
    data, rows = excerpts.data, []
    for trial in trials:
        name, hosts = data.classes[trial.target], trial.hosts[:_TRIALS]
        used = effects.loc[effects["used"] & (effects["class"] == name), "property"].tolist()
        ends = [replaced(excerpts, hosts, donors[:_TRIALS], used) for donors in (trial.donors, trial.sham_donors)]
        for changed, starts, stops in zip(used, *ends, strict=True):
            conductance = _conductance(network, starts, stops, trial.target, data.multilabel)
            total, *by_layer = (patient_means(each, data.example_patients[hosts]) for each in conductance)
            if len(total) >= FEWEST_PATIENTS and total.sum() > 0:
                for layer, credits in zip(network.layers, by_layer, strict=True):
                    rows.append((name, changed, layer.number, layer.name, *_leading(layer, credits, total)))
    table = pd.DataFrame(rows, columns=CONDUCTANCE_COLUMNS)
    return table.assign(p=corrected(table["p"].to_numpy(float)))


def _conductance(
    network: Network, starts: np.ndarray, stops: np.ndarray, target: int, multilabel: bool
) -> list[np.ndarray]:
    """Compute the change in the score between pairs of inputs, and each layer's conductance by the trapezoid rule."""
    size, parts = max(1, network.batch_size // _POINTS), []

    def by_point(values: np.ndarray) -> np.ndarray:
        return values.reshape(_POINTS, size, *values.shape[1:])

    for first in range(0, len(starts), size):
        rows = np.minimum(np.arange(first, first + size), len(starts) - 1)
        paths = np.linspace(starts[rows], stops[rows], _POINTS, dtype=np.float32).reshape(-1, *starts.shape[1:])
        scores, activations, slopes = network.activation_gradients(paths, target, multilabel)
        credits = [
            np.einsum("sepf,sepf->ef", np.diff(m, axis=0), g[1:] + g[:-1]) / 2
            for m, g in zip(map(by_point, activations), map(by_point, slopes), strict=True)
        ]
        parts.append([by_point(scores)[-1] - by_point(scores)[0], *credits])
    return [np.concatenate(each)[: len(starts)] for each in zip(*parts, strict=True)]


def _leading(layer: Layer, credits: np.ndarray, total: np.ndarray) -> tuple[str | float, ...]:
    """Name the filters with the most conductance, from `[patients, filters]`.

    A patient's share is that of the filters that lead among the other patients.

    So filters that lead only by chance get no more than an even share.
    """
    count = min(_NAMED, -(-layer.filters // 4))
    chosen = np.argsort(credits - credits.sum(0), axis=1, kind="stable")[:, :count]
    carried, even = np.take_along_axis(credits, chosen, 1).sum(1), count / layer.filters
    share = estimate(carried, per=total)
    named = np.argsort(-credits.sum(0), kind="stable")[:count] + 1
    return " ".join(map(str, named)), *map(float, share), even, float(p_above_zero(carried - even * total))
