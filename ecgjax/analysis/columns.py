"""The columns of the label table, such as age and site, as the analysis takes them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ecgjax.data.dataset import Dataset
from ecgjax.evaluation.outcomes import is_named
from ecgjax.evaluation.subgroups import MISSING, groups_of
from ecgjax.io.cells import as_categories, find_heading, may_be_quantity, numbers_in, require_heading

_KEY = "analysis.columns"
# Examples from several data sets have the name of their own in this column.
_SOURCE = "source"
# Numbers with no more different values than this are categories.
_MOST_LEVELS = 10


@dataclass(frozen=True)
class Column:
    """A cell of `tags` has any number of them, as in `CLBBB|SR`. `bands` is an entry such as `age:50:70`, or empty."""

    heading: str
    kind: Literal["quantity", "categories", "tags"]
    bands: str = ""
    # Where a quantity without bands is divided in two, if it is to have groups.
    middle: float | None = None

    @property
    def has_groups(self) -> bool:
        return self.kind == "categories" or bool(self.bands) or self.middle is not None

    def cells(self, data: Dataset) -> np.ndarray:
        """Give this column's cell for each example. A missing cell is empty."""
        return as_categories(_by_record(data)[self.heading])[data.index["record"]]

    def groups(self, data: Dataset) -> np.ndarray:
        """The name of each example's group, or an empty one."""
        cells = self.cells(data)
        if self.middle is not None:
            sides = np.where(numbers_in(cells) <= self.middle, f"up to {self.middle:g}", f"over {self.middle:g}")
            return np.where(cells == "", "", sides)
        if not self.bands:
            return cells
        names = np.full(len(cells), "", object)
        about = pd.DataFrame({"record": data.example_records, self.heading: cells})
        for name, rows in groups_of(self.bands, about, _KEY)[1].items():
            names[rows] = "" if name == MISSING else name
        return names.astype(str)


def chosen_columns(data: Dataset, entries: Sequence[str], omitted: Sequence[str] = ()) -> list[Column]:
    """Choose the columns that `entries` name, or else all that are not `omitted`.

    Only a quantity that is named gets groups.
    """
    table, found = _by_record(data), {}
    for entry in entries or [heading for heading in table if not is_named(heading, omitted)]:
        name, *cuts = (entry,) if find_heading(entry, table) else entry.split(":")
        heading = require_heading(name, table, _KEY)
        cells = as_categories(table[heading])
        if cuts:
            found[heading] = Column(heading, "quantity", entry)
            found[heading].groups(data)  # so that a mistake shows before any work is done
        elif may_be_quantity(heading, cells) and len(set(cells) - {""}) > _MOST_LEVELS:
            middle = float(np.nanmedian(numbers_in(cells))) if entries else None
            found[heading] = Column(heading, "quantity", middle=middle)
        else:
            found[heading] = Column(heading, "tags" if any("|" in cell for cell in cells) else "categories")
    return list(found.values())


def anonymised(heading: str, cells: np.ndarray) -> np.ndarray:
    """A column in which no category can name a person: each is numbered, unless all are letters or small numbers."""
    cells = as_categories(cells)
    names = dict.fromkeys(tag for cell in cells.tolist() for tag in cell.split("|") if tag)
    is_quantity = may_be_quantity(heading, cells) and len(names) > _MOST_LEVELS
    if is_quantity or all(re.fullmatch(r"[A-Za-z]|\d\d?", name) for name in names):
        return cells
    numbered = {name: f"group {number}" for number, name in enumerate(names, 1)}
    return np.array(["|".join(numbered.get(tag, "") for tag in cell.split("|")) for cell in cells.tolist()])


def _by_record(data: Dataset) -> dict[str, np.ndarray]:
    return ({_SOURCE: data.sources} if len(set(data.sources)) > 1 else {}) | data.columns
