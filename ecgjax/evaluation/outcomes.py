"""What a model said of some examples, beside what is true of them: the content of `predictions.csv`."""

from __future__ import annotations

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecgjax.config.sections import Config, DataSettings
from ecgjax.data.auxiliary import without_beat_points
from ecgjax.data.dataset import Dataset
from ecgjax.data.labels import is_known
from ecgjax.datasets import dataset_info, each_dataset
from ecgjax.evaluation.metrics import decide, indicators
from ecgjax.targets import UNKNOWN, Target, label_names, output_columns

PATIENT, _UNLABELLED = "patient", "unlabelled"
_OWN_COLUMNS = ("record", "sample", "true", "predicted", "quantity", "confidence", "fold", _UNLABELLED)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A target's labels, outputs and calls, for the examples whose label is known.

    The target is not dense. `rows` are the examples' rows in their data set.

    `outputs` are probabilities, or estimates. `about` has each one's `record`, `sample`, `patient` and further columns.
    """

    target: Target
    labels: np.ndarray
    outputs: np.ndarray
    calls: np.ndarray
    about: pd.DataFrame
    rows: np.ndarray

    @classmethod
    def of(cls, target: Target, examples: Dataset, outputs: np.ndarray, thresholds: np.ndarray | None) -> Outcomes:
        if target == examples.targets[0]:
            target = (examples := without_beat_points(examples)).targets[0]
            outputs = outputs[:, : len(target.classes)]
        labels, records = examples.example_labels[target.name], examples.index["record"]
        about = {
            "record": examples.example_records,
            "sample": examples.index["sample"],
            PATIENT: examples.example_patients,
        }
        about |= {column_name(heading, target): cells[records] for heading, cells in examples.columns.items()}
        calls = outputs if target.regression else decide(outputs, target.multilabel, thresholds)
        everything = cls(target, labels, outputs, calls, pd.DataFrame(about), np.arange(len(labels)))
        return everything.select(np.flatnonzero(is_known(labels)))

    @classmethod
    def of_table(cls, target: Target, table: pd.DataFrame) -> Outcomes:
        """Read outcomes from the text of a table of predictions, in which each quantity has its own row."""
        if target.regression:
            own = (
                table.get("quantity", pd.Series(target.classes[0], table.index)).to_numpy(str)[:, None]
                == target.classes
            )
            labels, outputs = (np.where(own, table[[name]].to_numpy(float), np.nan) for name in ("true", "predicted"))
            calls = outputs
        else:
            outputs = table[[f"p_{name}" for name in target.classes]].to_numpy(float)
            labels, calls = (target.numbered(table[name]) for name in ("true", "predicted"))
            if target.multilabel and _UNLABELLED in table:
                labels[target.numbered(table[_UNLABELLED]) > 0] = UNKNOWN
        own_columns = ["true", "predicted", "quantity", _UNLABELLED, *(f"p_{name}" for name in target.classes)]
        about = table.drop(columns=own_columns, errors="ignore")
        about = about if PATIENT in about else about.assign(patient=about["record"])
        return cls(target, labels, outputs, calls, about.reset_index(drop=True), np.arange(len(table)))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def patients(self) -> np.ndarray:
        return self.about[PATIENT].to_numpy(str)

    def select(self, some: np.ndarray) -> Outcomes:
        arrays = {name: getattr(self, name)[some] for name in ("labels", "outputs", "calls", "rows")}
        return replace(self, **arrays, about=self.about.iloc[some].reset_index(drop=True))

    def table(self, omitted: Sequence[str] = ()) -> pd.DataFrame:
        """A row for each example, or for each of its known quantities. The index is the example's position here."""
        target, places = self.target, self.about[["record", "sample"]]
        further = self.about[[name for name in self.about.columns[2:] if not is_named(name, omitted)]]
        if not target.regression:
            names = {
                "true": label_names(self.labels, target.classes),
                "predicted": label_names(self.calls, target.classes),
            }
            if (self.labels == UNKNOWN).any():
                further = further.assign(**{_UNLABELLED: label_names(self.labels == UNKNOWN, target.classes)})
            return pd.concat([places.assign(**names, **output_columns(self.outputs, target.classes)), further], axis=1)
        rows, columns = np.nonzero(np.isfinite(self.labels))
        values = {"true": self.labels[rows, columns], "predicted": self.outputs[rows, columns]}
        values |= {"quantity": np.array(target.classes)[columns]} if len(target.classes) > 1 else {}
        return pd.concat([places.iloc[rows].assign(**values), further.iloc[rows]], axis=1)

    def ranked(self, omitted: Sequence[str] = (), only_errors: bool = False) -> pd.DataFrame:
        """The `table`, with the labels first that the model contradicts with most `confidence`.

        That is the probability that it gives against the label; for a multilabel target, against the worst class. In
        regression it is the error in standard deviations of the quantity.
        """
        if self.target.regression:
            errors = np.abs(self.outputs - self.labels) / self.target.deviations
            confidence = errors[np.isfinite(self.labels)]
            wrong = confidence > 0
        else:
            truth, known = indicators(self.labels, len(self.target.classes)), (self.labels >= 0) & (self.calls >= 0)
            against = np.abs(truth - self.outputs) * (known if self.target.multilabel else truth)
            confidence, wrong = against.max(1), (self.calls != self.labels) & known
            wrong = wrong.any(1) if self.target.multilabel else wrong
        table = self.table(omitted)
        table.insert(4, "confidence", confidence)
        return (table[wrong] if only_errors else table).sort_values("confidence", ascending=False, kind="stable")


def column_name(heading: str, target: Target) -> str:
    """A user's column that is headed like one of ours gets a prefix."""
    taken = heading in (*_OWN_COLUMNS, PATIENT) or (heading.startswith("p_") and heading[2:] in target.classes)
    return f"table_{heading}" if taken else heading


def with_asked_columns(examples: Dataset, config: Config, data: DataSettings, more: Sequence[str] = ()) -> Dataset:
    """Keep only the user's columns that the config uses or asks for, and `more`. The other columns may name people."""
    if all(dataset_info(settings).is_public for settings in each_dataset(data).values()):
        return examples
    asked = [*config.used_columns, *config.evaluation.columns, *more, *(entry.partition(":")[0] for entry in more)]
    return replace(examples, columns={name: cells for name, cells in examples.columns.items() if is_named(name, asked)})


def is_named(heading: str, patterns: Sequence[str]) -> bool:
    """Whether a key such as `evaluation.omit_columns` names a column, as it is or by a pattern such as `*`."""
    names = heading.casefold(), heading.casefold().removeprefix("table_")
    return any(
        name == one.casefold() or fnmatch.fnmatchcase(name, one.casefold()) for name in names for one in patterns
    )
