"""The scores within each group of a column, such as sex or bands of age."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.errors import EcgjaxError
from ecgjax.evaluation.metrics import indicators
from ecgjax.evaluation.outcomes import Outcomes
from ecgjax.evaluation.targets import score_target
from ecgjax.io.cells import are_numbers, as_categories, find_heading, numbers_in, require_heading, require_numbers
from ecgjax.targets import Target, sorted_classes
from ecgjax.terminal import log

# A group is too small with fewer patients than this who have the class, or who lack it.
FEWEST_IN_A_GROUP = 10
MISSING = "missing"
_MOST_GROUPS = 30
_FIRST = [
    "column",
    "group",
    "class",
    "examples",
    "patients",
    "auc",
    "auc_low",
    "auc_high",
    "sensitivity",
    "specificity",
]


def groups_of(
    entry: str, about: pd.DataFrame, key: str, most_groups: int = _MOST_GROUPS
) -> tuple[str, dict[str, np.ndarray]]:
    """The heading that `sex` or `age:50:70` names, and the rows of each of its groups that has any."""
    name, *cuts = (entry,) if find_heading(entry, about.columns) else entry.split(":")
    heading = require_heading(name, [one for one in about.columns if one not in ("record", "sample")], key)
    cells = as_categories(about[heading])
    if cuts:
        bounds = numbers_in(cuts)
        if not np.isfinite(bounds).all() or (np.diff(bounds) <= 0).any():
            raise EcgjaxError(f"{key}: the bands of {entry} must be rising numbers, as in {name}:50:70.")
        values = require_numbers(cells, f"{key}: {heading}", about["record"])
        names = [
            f"under {bounds[0]:g}",
            *(f"{a:g} to under {b:g}" for a, b in pairwise(bounds)),
            f"{bounds[-1]:g} or more",
        ]
        cells = np.where(np.isnan(values), "", np.array(names)[np.searchsorted(bounds, values, "right")])
    else:
        names = list(sorted_classes(cells[cells != ""]))
        if len(names) > most_groups:
            bands = f" Give bands, as in {name}:50:70." * are_numbers(cells)
            raise EcgjaxError(f"{key}: {heading} has {len(names):,} values, which are too many groups.{bands}")
    rows = {name or MISSING: np.flatnonzero(cells == name) for name in (*names, "")}
    return heading, {name: some for name, some in rows.items() if len(some)}


def with_quantities(about: pd.DataFrame, target: Target, labels: np.ndarray) -> pd.DataFrame:
    """The columns to group by. A true quantity is one of them, as for the error of age in each band of age."""
    names = enumerate(target.classes if target.regression else ())
    return about.assign(**{name: labels[:, i] for i, name in names if not find_heading(name, about.columns)})


def entries_at_hand(entries: Sequence[str], outcomes: Outcomes) -> list[str]:
    """Keep the subgroups whose column is there. Other data need not have the columns of a run's own."""
    about = with_quantities(outcomes.about, outcomes.target, outcomes.labels)
    kept = [one for one in entries if any(find_heading(name, about) for name in (one, one.partition(":")[0]))]
    for entry in set(entries) - set(kept):
        log.warning("There is no column for the subgroups %s, which are left out.", entry)
    return kept


def subgroup_table(
    outcomes: Outcomes, entries: Sequence[str], by_patient: bool, key: str, most_groups: int = _MOST_GROUPS
) -> pd.DataFrame:
    """A row for each column, group and class, or quantity."""
    rows, about = [], with_quantities(outcomes.about, outcomes.target, outcomes.labels)
    for entry in entries:
        heading, groups = groups_of(entry, about, key, most_groups)
        for group, some in groups.items():
            rows += [{"column": heading, "group": group, **row} for row in _rows(outcomes.select(some), by_patient)]
    table = pd.DataFrame(rows)
    return table.reindex(columns=list(dict.fromkeys([*_FIRST[: 5 if outcomes.target.regression else None], *table])))


def with_bounds(row: dict[str, Any], intervals: dict[str, Any]) -> dict[str, Any]:
    """A row of scores, and then the `_low` and `_high` of each that has an interval."""
    return row | {
        f"{score}_{end}": None if interval is None else interval[i]
        for score, interval in intervals.items()
        for i, end in enumerate(("low", "high"))
    }


def _rows(group: Outcomes, by_patient: bool) -> Iterator[dict[str, Any]]:
    target, patients = group.target, group.patients
    scores = score_target(target, group.labels, group.outputs, patients, by_patient, group.calls)
    each = "per_quantity" if target.regression else "per_class"
    for number, (name, row) in enumerate(scores[each].items()):
        fewest = row["patients"]
        if not target.regression:
            fewest = min(fewest, len(set(patients[~indicators(group.labels, len(target.classes))[:, number]])))
        sizes = {"examples": len(group), "patients": len(set(patients)), "too_small": fewest < FEWEST_IN_A_GROUP}
        yield {"class": name, **with_bounds(row | sizes, scores["intervals"][each][name])}
