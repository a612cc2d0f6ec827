"""Which wave excites each filter."""

import numpy as np
import pandas as pd

from ecgjax.analysis.network import Network
from ecgjax.analysis.sampling import batches
from ecgjax.analysis.statistics import ALPHA, corrected, estimate, p_above_zero, patient_means
from ecgjax.data.dataset import Dataset
from ecgjax.editing.excerpt import BETWEEN, WAVES
from ecgjax.evaluation.metrics import ratio

_COLUMNS = ["layer", "filter", "wave", "excess", "excess_low", "excess_high", "excites", "name", "p"]
# In standard deviations of the feature map. The whole interval must lie above it.
_LEAST_EXCESS = 0.2


def exciting_waves(network: Network, data: Dataset, waves: np.ndarray) -> pd.DataFrame:
    """A row for each filter that has a time axis. `waves` is `[examples, time]`.

    `excess` is how far the activation lies above its mean in the wave where it is highest, in standard deviations.
    `p` tests whether that is above zero, and is corrected for the choice of the wave and for the number of filters.
    """
    names, layers = np.array([*WAVES, BETWEEN]), [layer for layer in network.layers if layer.has_time]
    excess: dict[int, list[np.ndarray]] = {layer.number: [] for layer in layers}
    for x, rows, real in batches(data, network.batch_size):
        activations = network.activations(network.variables, x)
        for layer in layers:
            m = np.asarray(activations[layer.number - 1])[real]
            during = waves[rows[real]].take(layer.places, 1, mode="clip")[:, None] == np.arange(len(names))[:, None]
            centred = m - m[:, :1]  # so that a constant feature map is exactly zero
            centred -= centred.mean(1, keepdims=True)
            scale = during.sum(2, keepdims=True) * centred.std(1, keepdims=True)
            excess[layer.number].append(ratio(during.astype(np.float32) @ centred, scale))

    tables = [pd.DataFrame(columns=_COLUMNS)] if not layers else []
    for layer in layers:
        means = patient_means(np.concatenate(excess[layer.number]), data.example_patients)
        found = estimate(means)
        wave, filters = np.nan_to_num(found.value, nan=-np.inf).argmax(0), np.arange(layer.filters)
        value, low, high = (values[wave, filters] for values in found)
        p = np.minimum(
            1, len(names) * np.array([p_above_zero(own[np.isfinite(own)]) for own in means[:, wave, filters].T])
        )
        columns = layer.number, filters + 1, names[wave], value, low, high, low >= _LEAST_EXCESS, layer.name, p
        tables.append(pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))))
    table = pd.concat(tables, ignore_index=True)
    p = corrected(table["p"].to_numpy(float))
    return table.assign(excites=table["excites"].astype(bool) & (p <= ALPHA), p=p)
