"""A table of examples as text: CSV and its kin."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.info import GIVEN
from ecgjax.datasets.tables.columns import Roles, assign_roles, filled_columns, names_of
from ecgjax.datasets.tables.headings import find_headings
from ecgjax.datasets.tables.rows import Rows, as_names, as_quantities
from ecgjax.errors import EcgjaxError
from ecgjax.io.cells import as_categories
from ecgjax.io.dialect import Dialect, sniff, to_numbers
from ecgjax.io.table import chunks
from ecgjax.io.text import encoding_of
from ecgjax.terminal import log

_SPREADSHEET_ERROR = re.compile(r"#(VALUE!|REF!|DIV/0!|NUM!|NULL!|NAME\?|N/A|WERT!|BEZUG!|NV)")
_MOST_FALSE_SAMPLES = 3
# More columns than this beside the samples are other signals, and no facts about a patient.
_MOST_FURTHER_COLUMNS = 64


def rows_of_text(path: Path, name: Path, data: DataSettings) -> Rows:
    """The examples in the table at `path`, which messages call `name`."""
    encoding = encoding_of(path)
    dialect, headings = find_headings(sniff(path, encoding, name))
    if not dialect.first_rows:
        raise EcgjaxError(f"{name} has headings but no examples.")
    roles = assign_roles(headings, dialect, data, name)
    taken = {roles.label, roles.patient}.union(*roles.samples.values())
    further = [
        column for column in filled_columns(dialect, name) if headings and headings[column] and column not in taken
    ]
    regression = data.task_of(GIVEN) == "regression"
    rows = _read_columns(path, name, encoding, dialect, roles, further[:_MOST_FURTHER_COLUMNS], regression)
    for what, names in (("label", rows.labels), ("patient", rows.patients)):
        for error in filter(_SPREADSHEET_ERROR.fullmatch, () if names is None else np.unique(names).astype(str)):
            raise EcgjaxError(f"{name}: the {what} of example {np.argmax(names == error) + 1} is {error}. Mend it.")
    if not data.sample_columns and len(roles.samples) == 1:
        rows, roles = _without_false_samples(rows, roles)
    return replace(rows, read_as=roles.describe(filled_columns(dialect, name)))


def column_names(path: Path, name: Path) -> list[str]:
    """List the columns of the table at `path`, as a config would name them."""
    dialect, headings = find_headings(sniff(path, encoding_of(path), name))
    return list(names_of(headings, len(filled_columns(dialect, name))))


def _read_columns(
    path: Path, name: Path, encoding: str, dialect: Dialect, roles: Roles, further: Sequence[int], regression: bool
) -> Rows:
    """Read the columns that `roles` names, and the `further` ones as text. A cell that does not fit is an error."""
    samples = [column for columns in roles.samples.values() for column in columns]
    named = [column for column in (roles.label, roles.patient, *further) if column is not None]
    values, text = [], []
    for chunk in chunks(path, encoding, dialect, as_text=named):
        chunk = chunk.dropna(how="all")
        numbers = np.array([to_numbers(chunk[column], dialect.decimal)[0] for column in samples]).T
        for row, position in np.argwhere(~np.isfinite(numbers))[:1]:
            raise _bad_cell(chunk, row, samples[position], dialect, name, "not a number")
        values.append(numbers.astype(np.float32))
        text.append(chunk[named])
    cells = pd.concat(text)
    x = np.concatenate(values).reshape(len(cells), len(roles.samples), -1).transpose(0, 2, 1)
    labels = (
        as_quantities(cells[roles.label].to_numpy(), name)
        if regression
        else as_names(cells[roles.label], "label", name)
    )
    patients = None if roles.patient is None else as_names(cells[roles.patient], "patient", name)
    return Rows(
        name,
        np.ascontiguousarray(x),
        labels,
        patients,
        leads=tuple(roles.samples) if x.shape[2] > 1 else (),
        quantities=(roles.names[roles.label],) * regression,
        columns={roles.names[column]: as_categories(cells[column]) for column in further},
    )


def _bad_cell(chunk: pd.DataFrame, row: int, column: int, dialect: Dialect, name: Path, fault: str) -> EcgjaxError:
    from openpyxl.utils import get_column_letter

    line, cell = chunk.index[row] + len(dialect.above) + 1, chunk[column].iloc[row]
    found = "is empty" if pd.isna(cell) else f"holds {str(cell)[:40]!r}"
    place = f"cell {get_column_letter(column + 1)}{line}" if column < 16_384 else "it"
    return EcgjaxError(f"{name}: line {line}, column {column + 1} {found}, {fault}. Mend {place}, or remove its row.")


def _without_false_samples(rows: Rows, roles: Roles) -> tuple[Rows, Roles]:
    """Leave out what passed for a sample, but numbers the rows or repeats the label or the patient in code."""
    [(lead, columns)] = roles.samples.items()
    x = rows.x[..., 0]
    whole = np.flatnonzero((x == np.round(x)).all(0))
    ends = [i for i in whole if min(i, len(columns) - 1 - i) <= _MOST_FALSE_SAMPLES]
    found = {i: kind for i in ends if (kind := _why_no_sample(x[:, i], rows))}
    if not 0 < len(found) <= _MOST_FALSE_SAMPLES:
        return rows, roles
    for i, kind in found.items():
        log.warning("%s: left out %s, which %s.", rows.path, roles.names[columns[i]], kind)
    kept = [i for i in range(len(columns)) if i not in found]
    return replace(rows, x=rows.x[:, kept]), replace(roles, samples={lead: [columns[i] for i in kept]})


def _why_no_sample(values: np.ndarray, rows: Rows) -> str | None:
    if len(values) >= 8 and (np.diff(values) == 1).all():
        return "numbers the rows"
    for what, names in (("label", rows.labels), ("patient", rows.patients)):
        if names is None or names.ndim > 1:
            continue
        pairs = set(zip(values, names, strict=True))
        if 1 < len(pairs) == len(set(names)) == len(set(values)) <= len(values) / 2:
            return f"repeats the {what}"
    return None
