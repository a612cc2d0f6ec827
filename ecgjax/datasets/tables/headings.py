"""Find the row of headings in a text table of examples, and the line where the examples start."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ecgjax.datasets.tables.names import LABEL, PATIENT, best_fits
from ecgjax.io.dialect import Dialect, is_number
from ecgjax.io.leads import millivolts_per

Row = tuple[str, ...]


def find_headings(dialect: Dialect) -> tuple[Dialect, Row]:
    """The dialect with its data starting at the first example, and a heading for each column, or none at all.

    A recording may lose a spoilt row to its preamble. A table of examples may not: every wide row counts.
    """
    top = [*map(dialect.cells, dialect.above), dialect.first_rows[0]]
    heading_rows: dict[int, Row] = {}
    start = len(dialect.above)
    for line, row in enumerate(top):
        if sum(map(bool, row)) <= dialect.width / 2 and not _names_a_role(row, dialect):
            continue
        if not _is_heading(row, dialect):
            start = line
            break
        heading_rows[line] = row
    start = max(heading_rows, default=start - 1) + 1
    above = (*dialect.above, "")[:start]
    rows = tuple(row for row in (*top[start:], *dialect.first_rows[1:]) if any(row))
    return replace(dialect, above=above, first_rows=rows), _joined(list(heading_rows.values()), dialect.width)


def _is_heading(row: Row, dialect: Dialect) -> bool:
    """Whether a row is mostly words, or numbers that head samples, such as 0, 1, 2 or their times."""
    filled = [cell for cell in row if cell]
    numbers = [cell for cell in filled if is_number(cell)]
    if len(numbers) < len(filled) / 2:
        return not any(cell.startswith("#") and cell.endswith(("!", "?", "N/A")) for cell in filled)
    return _names_a_role(row, dialect) or (_rises_evenly(row) and not _rises_evenly(dialect.first_rows[-1]))


def _names_a_role(row: Row, dialect: Dialect) -> bool:
    """Whether a cell says `label` or `patient`, and is not just one of the values of its column."""
    named = [i for patterns in (LABEL[:-1], PATIENT) for i in best_fits(row, patterns) if len(row[i]) > 1]
    full_width = len(row) >= dialect.width - 1
    return full_width and any(all(other[i : i + 1] != (row[i],) for other in dialect.first_rows[1:]) for i in named)


def _rises_evenly(row: Row) -> bool:
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in row if is_number(cell)])
    except ValueError:
        return False
    # Rounded times make uneven steps.
    return len(steps) >= 3 and bool((np.abs(steps - steps.mean()) < 0.6 * steps.mean()).all())


def _joined(rows: list[Row], width: int) -> Row:
    """One heading a column: from the lowest row that is not one of units, or where that is empty, from above."""
    rows = [row for row in rows if not _is_units(row)] or rows[:1]
    if not rows:
        return ()
    # R gives no heading to its column of row names.
    rows = [("", *row) if len(row) == width - 1 and row[0] and row[-1] else row for row in rows]
    padded = [(*row, *[""] * width)[:width] for row in rows]
    return tuple(next(filter(None, reversed(column)), "") for column in zip(*padded, strict=True))


def _is_units(row: Row) -> bool:
    """Whether most cells are a unit, or else one and the same word, such as `float`."""
    filled = [cell for cell in row if cell]
    commonest = Counter(filled).most_common(1)[0][1]
    return max(commonest, sum(millivolts_per(cell) is not None for cell in filled)) > max(len(filled) / 2, 2)
