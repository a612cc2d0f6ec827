"""What each class loses when a part is replaced from another class, beyond a control edit from its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ecgjax.analysis.network import Network
from ecgjax.analysis.perturbations.donors import Trials
from ecgjax.analysis.perturbations.excerpts import Excerpts
from ecgjax.analysis.perturbations.properties import replaced
from ecgjax.analysis.quantity import Quantity
from ecgjax.analysis.statistics import ALPHA, corrected, estimate, p_above_zero, patient_means
from ecgjax.terminal import progress

EFFECT_COLUMNS = ["class", "property", "effect", "effect_low", "effect_high", "sham", "p", "used"]


def least_effect(quantity: Quantity | None) -> float:
    """A property is used only if the class's probability falls by 0.1, or an estimate moves by a tenth of the gap."""
    return 0.1 * (quantity.gap if quantity else 1)


@dataclass(frozen=True, eq=False)
class EditedExample:
    """One example as the model saw it: `before` any edit, after the control edit (`sham`), and `after` the edit.

    `probabilities` are those of its class, or the estimates of a quantity, in that order.
    """

    before: np.ndarray
    sham: np.ndarray
    after: np.ndarray
    probabilities: tuple[float, ...]

    @classmethod
    def typical(cls, inputs: Sequence[np.ndarray], p: Sequence[np.ndarray], fall: float, leads: int) -> Self:
        """Pick the example whose probability falls, beyond its control edit, by nearest to `fall`."""
        row = np.abs(p[1] - p[2] - fall).argmin()
        before, sham, after = (x[row, :, :leads].copy() for x in inputs)
        return cls(before, sham, after, tuple(float(each[row]) for each in p))


def effects(
    network: Network, excerpts: Excerpts, trials: list[Trials], properties: list[str], recognised: set[str]
) -> tuple[pd.DataFrame, dict[tuple[str, str], EditedExample]]:
    """A row for each class and property, and for each a typical one of the edited examples."""
    data, rows, examples = excerpts.data, [], {}
    leads = len(data.spec.leads)
    with progress("grafting", len(trials) * len(properties)) as advance:
        for trial in trials:
            name, patients, x = data.classes[trial.target], data.example_patients[trial.hosts], data.inputs(trial.hosts)
            untouched = network.probabilities(x, data.multilabel)[:, trial.target]
            edits = (replaced(excerpts, trial.hosts, rows, properties) for rows in (trial.donors, trial.sham_donors))
            for changed, real, sham in zip(properties, *edits, strict=True):
                p = network.probabilities(np.concatenate([real, sham]), data.multilabel)[:, trial.target]
                after, after_sham = np.split(p, 2)
                falls = patient_means(after_sham - after, patients)
                sham_fall = patient_means(untouched - after_sham, patients).mean()
                rows.append((name, changed, *map(float, estimate(falls)), sham_fall, float(p_above_zero(falls))))
                outcomes = untouched, after_sham, after
                examples[name, changed] = EditedExample.typical((x, sham, real), outcomes, falls.mean(), leads)
                advance(1)
    table = pd.DataFrame(rows, columns=EFFECT_COLUMNS[:-1])
    table["p"] = corrected(table["p"].to_numpy())
    table["used"] = (
        (table["p"] <= ALPHA) & (table["effect"] >= least_effect(network.quantity)) & table["class"].isin(recognised)
    )
    if network.quantity:  # the low third's estimates have had their sign turned
        for key in [key for key in examples if key[0] == data.classes[0]]:
            examples[key] = replace(examples[key], probabilities=tuple(-p for p in examples[key].probabilities))
    return table, examples
