"""Where does it look? Integrated gradients, and their sums by wave and lead."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.analysis.network import Network
from ecgjax.analysis.statistics import estimate, patient_means
from ecgjax.data.dataset import Dataset
from ecgjax.editing.excerpt import BETWEEN, WAVES
from ecgjax.evaluation.metrics import indicators, ratio
from ecgjax.ops.attribution import Attributions, integrated_gradients

ALL = "all"
_CONTROL_STEPS = 16


def attribute(network: Network, variables: Any, data: Dataset, rows: np.ndarray, steps: int) -> Attributions:
    """Attribute each example's true class, or the rarest of several, against a baseline of zeros."""
    member = indicators(data.labels, len(data.classes))
    x, targets = data.inputs(rows), (member / (1 + member.sum(0))).argmax(1)[rows]
    gradients = partial(network.input_gradients, variables, multilabel=data.multilabel)
    return integrated_gradients(gradients, x, targets, np.zeros_like(x[0]), steps, network.batch_size)


def untrained_values(network: Network, controls: Sequence[Any], data: Dataset, steps: int) -> np.ndarray:
    """Attribute the examples again, each with one of the untrained networks."""
    parts = np.array_split(np.arange(len(data)), min(len(controls), len(data)))
    pairs = zip(controls, parts, strict=False)
    return np.concatenate(
        [
            attribute(network, network.prepared(each), data, rows, min(steps, _CONTROL_STEPS)).values
            for each, rows in pairs
        ]
    )


def by_wave(found: Attributions, untrained: np.ndarray, waves: np.ndarray, data: Dataset) -> pd.DataFrame:
    """A row for each class, wave and lead, and with `ALL` for a class or lead. `waves` is `[examples, time]`.

    `attribution` is the signed sum, and `share` the fraction of the magnitude.
    """
    leads, names = data.spec.leads, (*WAVES, BETWEEN)
    member = (waves[..., None] == np.arange(len(names))).astype(np.float32)

    def sums(values: np.ndarray) -> np.ndarray:
        """Sum `values` within each wave: `[examples, waves, 1 + leads]`, with the sum over all leads first."""
        each = np.einsum("etw,etl->ewl", member, values[..., : len(leads)])
        return np.concatenate([each.sum(2, keepdims=True), each], 2)

    def shares(values: np.ndarray) -> np.ndarray:
        sizes = sums(np.abs(values))
        return ratio(sizes, sizes[..., :1].sum(1, keepdims=True))

    groups = {ALL: np.ones(len(data), bool)}
    groups |= {data.classes[target]: found.targets == target for target in np.unique(found.targets)}
    each_example = sums(found.values), shares(found.values), shares(untrained), shares(np.ones_like(untrained))
    tables = []
    for name, rows in groups.items():
        signed, share, control, time = (
            estimate(patient_means(v[rows], data.example_patients[rows])) for v in each_example
        )
        columns = {
            "attribution": signed.value,
            "share": share.value,
            "share_low": share.low,
            "share_high": share.high,
            "untrained": control.value,
            "time": time.value,
        }
        index = pd.MultiIndex.from_product([[name], names, (ALL, *leads)], names=["class", "wave", "lead"])
        tables.append(pd.DataFrame({key: values.ravel() for key, values in columns.items()}, index))
    table = pd.concat(tables).reset_index()
    return table if len(leads) > 1 else table[table["lead"] == ALL].reset_index(drop=True)
