"""Which classes the network recognises at all. Of the others, nothing is claimed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecgjax.analysis.comparison import PerExample
from ecgjax.analysis.network import Outputs
from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.metrics import indicators, ratio

# Of Youden's index, the sensitivity less the rate of false alarms: below the first a class is not recognised, and from
# the second on it is, whatever the controls do.
_LEAST_INDEX, _SURE_INDEX = 0.2, 0.8


@dataclass(eq=False)
class Logits(PerExample[np.ndarray]):
    """Each network's `[examples, classes]` of logits."""

    rows: np.ndarray

    def keep(self, number: int, x: np.ndarray, outputs: Outputs) -> list[np.ndarray]:
        return [np.asarray(outputs.logits)]

    def score(self, number: int, kept: list[np.ndarray]) -> np.ndarray:
        return kept[0].astype(np.float64)


def recognition(logits: np.ndarray, data: Dataset) -> pd.DataFrame:
    """Judge each class that has examples, from `[networks, examples, classes]` with the trained network first."""
    member = indicators(data.labels, len(data.classes))
    called = logits > 0 if data.multilabel else logits.argmax(-1)[..., None] == np.arange(len(data.classes))
    sensitivity = ratio((called & member).sum(1), member.sum(0))
    false_alarms = ratio((called & ~member).sum(1), (~member).sum(0))
    index = sensitivity - false_alarms
    untrained = index[1:].max(0)
    table = pd.DataFrame(
        {
            "class": data.classes,
            "examples": member.sum(0),
            "patients": [len(set(data.example_patients[column])) for column in member.T],
            "sensitivity": sensitivity[0],
            "false_alarms": false_alarms[0],
            "youden": index[0],
            "untrained_max": untrained,
            "recognised": (index[0] >= _SURE_INDEX) | ((index[0] >= _LEAST_INDEX) & (index[0] >= untrained)),
        }
    )
    return table[table["examples"] > 0].reset_index(drop=True)
