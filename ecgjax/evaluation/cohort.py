"""Who is in each split: the first table of a clinical paper."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ecgjax.data.auxiliary import without_beat_points
from ecgjax.data.dataset import Dataset
from ecgjax.data.labels import is_known
from ecgjax.evaluation.metrics import indicators
from ecgjax.evaluation.outcomes import is_named
from ecgjax.io.cells import as_categories, may_be_quantity, numbers_in
from ecgjax.targets import sorted_classes

CHARACTERISTIC = "characteristic"
# A column of numbers with more distinct values gets its median. One of words is left out, as it would name people.
_MOST_LEVELS, _MOST_NAMED_LEVELS = 8, 16


def cohort_table(splits: Mapping[str, Dataset], omitted: Sequence[str], like: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each characteristic, and a column of text for each split. Rows that are `like` earlier ones stay so."""
    splits = {name: without_beat_points(examples) for name, examples in splits.items() if len(examples)}
    columns = {name: sizes(examples) | _labels(examples) for name, examples in splits.items()}
    for heading in next(iter(splits.values())).columns:
        if is_named(heading, omitted):
            continue
        cells = {
            name: as_categories(one.columns[heading][np.unique(one.index["record"])]) for name, one in splits.items()
        }
        everyone = np.concatenate(list(cells.values()))
        levels = sorted_classes(everyone[everyone != ""])
        is_quantity = may_be_quantity(heading, everyone)
        for name, own in cells.items():
            if is_quantity and (len(levels) > _MOST_LEVELS or _median_row(heading) in like):
                columns[name] |= {_median_row(heading): _median(numbers_in(own))}
            elif len(levels) <= min(_MOST_NAMED_LEVELS, len(everyone) / 2):
                columns[name] |= {f"{heading}: {level}": _count(own == level) for level in levels}
            else:
                break
            columns[name] |= {f"{heading}: missing": _count(own == "")} if "" in everyone else {}
    table = pd.DataFrame(columns, dtype=object).fillna("")
    return table[table.ne("").any(axis=1)].rename_axis(CHARACTERISTIC).reset_index()  # without unlabelled classes


def sizes(examples: Dataset) -> dict[str, str]:
    """Count the `patients`, if the data names them, the `recordings` and the `examples`."""
    records = np.unique(examples.index["record"])
    counts = {"patients": len(set(examples.patients[records]))} if examples.names_patients else {}
    return {name: f"{n:,}" for name, n in (counts | {"recordings": len(records), "examples": len(examples)}).items()}


def _labels(examples: Dataset) -> dict[str, str]:
    target = examples.targets[0]
    if target.dense:
        return {}
    labels = examples.labels[is_known(examples.labels)]
    if target.regression:
        return {_median_row(name): _median(values) for name, values in zip(target.classes, labels.T, strict=True)}
    member = indicators(labels, len(target.classes))
    known = labels >= 0 if target.multilabel else np.ones(member.shape, bool)
    return {f"class {name}": _count(member[known[:, i], i]) for i, name in enumerate(target.classes)}


def _median_row(name: str) -> str:
    return f"{name}, median (quartiles)"


def _median(values: np.ndarray) -> str:
    values = values[np.isfinite(values)]
    return "{:.4g} ({:.4g} to {:.4g})".format(*np.quantile(values, [0.5, 0.25, 0.75])) if len(values) else ""


def _count(flags: np.ndarray) -> str:
    return f"{flags.sum():,} ({flags.mean():.1%})" if len(flags) else ""
