"""The labels in a table of files, as quantities, or in any of the ways in which researchers write classes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.info import GIVEN
from ecgjax.datasets.labelled_record import LabelSet
from ecgjax.datasets.tables.names import LABEL, best_fits, only_one, position_of
from ecgjax.errors import EcgjaxError, listing, override
from ecgjax.io.cells import are_missing, composed, numbers_in, require_numbers
from ecgjax.targets import MEDIAN_BEAT, sorted_classes

_HEADINGS = (*LABEL, r"scp codes")
# What tells apart the headings of several label columns, as in `First_label` or `dx2`.
_NUMBERING = re.compile(r"first|second(ary)?|third|fourth|fifth|primary|\d+(st|nd|rd|th)?|[\W_]")
_FLAGS = dict.fromkeys(("1", "true", "yes"), True) | dict.fromkeys(("0", "false", "no"), False)
# Such a column of zeros and ones describes the patient, and is no class.
_NO_CLASS = (r"sex|gender|(is )?(fe)?male|.*fold.*",)
# The cells of each row, by the number of its line.
Cells = dict[int, list[str]]


@dataclass(frozen=True)
class RowLabels:
    """`of` has the labels of each line at which they are known: classes, or a number for each of the `quantities`.

    Only where rows may have several classes is a row without any no mistake.
    """

    columns: list[int]
    of: dict[int, tuple[Any, ...]]
    may_be_none: bool
    warning: str = ""
    quantities: tuple[str, ...] = ()
    # The classes that have a column of their own, and so are labelled even where no row has them.
    flagged: tuple[str, ...] = ()
    # By line, those of them that its row leaves open; and what else the empty cells were taken to mean.
    unknown_classes: dict[int, tuple[str, ...]] = field(default_factory=dict)
    note: str = ""

    def label_set(self, name: str) -> LabelSet:
        if self.quantities:
            return LabelSet(name, self.quantities, "numbers")
        found = [label for labels in self.of.values() for label in labels]
        if all(len(labels) == 1 for labels in self.of.values()) and not self.unknown_classes:
            return LabelSet(name, sorted_classes(found))
        return LabelSet(name, sorted_classes([*found, *self.flagged]), "several")


def labels_by_target(
    headings: list[str], cells: Cells, free: list[int], targets: list[str], data: DataSettings, path: Path
) -> dict[str, RowLabels]:
    """A target that is named like a column is read from that. Failing that, the first gets the table's labels."""
    spoken_for = {covariate.partition(":")[0].casefold() for covariate in data.covariates}
    free = [i for i in free if headings[i].casefold() not in spoken_for - set(targets)]
    own = {name: i for name in targets for i in free if headings[i].lower() == name}
    if targets and (data.label_column or data.label_columns or targets == [GIVEN]):
        own.pop(targets[0], None)
    result = {}
    for name in targets:
        if name in own:
            result[name] = _of_own_column(own[name], headings, cells, name, name == targets[0], data, path)
        elif name == targets[0]:
            rest = [i for i in free if i not in own.values()]
            if found := _labels_in(headings, cells, rest, data.task_of(name) == "regression", data, path):
                result[name] = found
    return result


def _of_own_column(
    column: int, headings: list[str], cells: Cells, target: str, is_first: bool, data: DataSettings, path: Path
) -> RowLabels:
    """Read one target's labels from a column of its own.

    Under `data.task = "regression"`, a further column of words, or of only two values, still has classes.
    """
    values = np.array([row[column] for row in cells.values()], str)
    missing = are_missing(values)
    is_stated = is_first or isinstance(data.task, dict)
    is_quantity = np.isfinite(np.unique(numbers_in(values))).sum() > 2
    if data.task_of(target) == "regression" and (is_stated or is_quantity):
        return _of_numbers([column], headings, cells, path)
    labels = _of_names([column], cells, data, path)
    unknown = set() if labels.may_be_none else set(compress(cells, missing))
    return _without(labels, unknown)


def _of_numbers(columns: list[int], headings: list[str], cells: Cells, path: Path) -> RowLabels:
    lines = [f"line {line}" for line in cells]
    each = [np.array([row[i] for row in cells.values()], str) for i in columns]
    numbers = [require_numbers(own, f"{path}: {headings[i]}", lines) for i, own in zip(columns, each, strict=True)]
    of = {line: row for line, row in zip(cells, zip(*numbers, strict=True), strict=True) if not np.isnan(row).all()}
    return RowLabels(columns, of, may_be_none=True, quantities=tuple(headings[i] for i in columns))


def _labels_in(
    headings: list[str], cells: Cells, free: list[int], regression: bool, data: DataSettings, path: Path
) -> RowLabels | None:
    """The labels in the columns that the config names, or else in those of the `free` ones that look like labels."""
    if data.label_column and data.label_columns:
        raise EcgjaxError("data.label_column and data.label_columns are both set. Remove one.")
    if data.label_column:
        columns = [position_of(data.label_column, headings, "label_column", path)]
    elif data.label_columns:
        columns = [position_of(name, headings, "label_columns", path) for name in data.label_columns]
    else:
        columns = _headed_as_labels(headings, free, path)
    if regression:
        return _of_numbers(columns, headings, cells, path) if columns else None
    if len(columns) == 1 and not data.label_columns:
        return _of_names(columns, cells, data, path)
    # Where a label may be missing, `NA` is an empty cell. Elsewhere, a column that has it is no class unless named.
    is_flag = partial(_is_flag, cells=cells, or_missing=bool(columns) or _may_be_unknown(data))
    if not all(map(is_flag, columns)):
        return _of_names(columns, cells, data, path)
    personal = best_fits(headings, _NO_CLASS)
    columns = columns or [i for i in free if headings[i] and i not in personal and is_flag(i)]
    return _of_flags(columns, headings, cells, data, path) if data.label_columns or len(columns) > 1 else None


def _headed_as_labels(headings: list[str], free: list[int], path: Path) -> list[int]:
    """Find the one column of labels, or all columns whose headings differ only in their numbering."""
    fits = [i for i in best_fits(headings, _HEADINGS) if i in free]
    stems = [_NUMBERING.sub("", heading.casefold()) for heading in headings]
    fits = fits or [i for i in best_fits(stems, _HEADINGS) if i in free]
    if len({stems[i] for i in fits}) == 1 and len({headings[i] for i in fits}) == len(fits):
        return [i for i in free if stems[i] == stems[fits[0]]]
    only_one(fits, headings, "label", path)
    return fits


def _is_flag(column: int, cells: Cells, or_missing: bool) -> bool:
    values = {_plain(row[column]).casefold() for row in cells.values()} - {""}
    values -= set(compress(values, are_missing(list(values)))) if or_missing else set()
    return bool(values) and values <= _FLAGS.keys()


def _of_flags(columns: list[int], headings: list[str], cells: Cells, data: DataSettings, path: Path) -> RowLabels:
    """A column for each class. Where the table says no with a 0, an empty cell is unknown, or else a mistake."""
    flags = {line: [_FLAGS.get(_plain(row[i]).casefold()) for i in columns] for line, row in cells.items()}
    classes = tuple(composed(headings[i]) for i in columns)
    labels = RowLabels(
        columns, {line: tuple(compress(classes, row)) for line, row in flags.items()}, True, flagged=classes
    )
    blank = {line for line, row in flags.items() if set(row) == {None}}
    if _may_be_unknown(data) and any(False in row for row in flags.values()):
        left_open = {line: tuple(compress(classes, [flag is None for flag in row])) for line, row in flags.items()}
        left_open = {line: names for line, names in left_open.items() if names and line not in blank}
        note = f"{len(left_open):,} rows leave some classes empty, which are unknown for them." * bool(left_open)
        return replace(_without(labels, blank), unknown_classes=left_open, note=note)
    for column, values in zip(columns, zip(*flags.values(), strict=True), strict=True):
        if None in values and False in values and not data.empty_labels:
            raise EcgjaxError(
                f"{path}: line {list(flags)[values.index(None)]} has neither 0 nor 1 for {headings[column]}. Mend or "
                f"remove it. If an empty cell is unknown, set {override('data.empty_labels', 'unknown')}."
            )
    return _with_blank_rows(labels, blank, True, data, path)


def _may_be_unknown(data: DataSettings) -> bool:
    """Whether a row may lack its label. Where the median beat is learned too, such a row is still of use."""
    return data.empty_labels == "unknown" or (not data.empty_labels and MEDIAN_BEAT in map(str.lower, data.targets))


def _with_blank_rows(
    labels: RowLabels, blank: set[int], may_be_none: bool, data: DataSettings, path: Path
) -> RowLabels:
    """Decide whether the rows without any label have none of the classes, or are unknown. If both could be, ask."""
    if not blank:
        return labels
    if _may_be_unknown(data):
        if may_be_none and not data.empty_labels:
            raise EcgjaxError(
                f"{path}: {len(blank):,} rows have an empty label, as in line {min(blank)}. If they are unlabelled, "
                f"set {override('data.empty_labels', 'unknown')}. If they have none of the classes, set "
                f"{override('data.empty_labels', 'none')}."
            )
        return _without(labels, blank)
    if not (labels.may_be_none or data.empty_labels):
        return labels
    note = f"{len(blank):,} rows have an empty label, and so none of the classes."
    return replace(
        labels, may_be_none=True, note=note + ' Else set data.empty_labels = "unknown".' * (not data.empty_labels)
    )


def _without(labels: RowLabels, unknown: set[int]) -> RowLabels:
    return replace(labels, of={line: names for line, names in labels.of.items() if line not in unknown})


def _of_names(columns: list[int], cells: Cells, data: DataSettings, path: Path) -> RowLabels:
    """Cells that name their classes."""
    texts = {row[i] for row in cells.values() for i in columns}
    listed = {text: names for text in texts if (names := _listed(text)) is not None}
    with_commas = sorted(text for text in texts - listed.keys() if "," in _plain(text))
    if any(re.search(r"[|;]", text) for text in texts):
        with_commas = []
    # `AF,PVC` is two labels, and so is `AF, PVC` beside a plain `AF`. But `Block, first degree` may be one.
    splits = any(re.search(r",\S", text) or {*map(str.strip, text.split(","))} & texts for text in with_commas)

    def names_in(text: str) -> Sequence[str]:
        return listed[text] if text in listed else re.split(r"[|;,]" if splits else r"[|;]", _plain(text))

    of = {
        line: tuple(dict.fromkeys(filter(None, (_plain(name) for i in columns for name in names_in(row[i])))))
        for line, row in cells.items()
    }
    labels = RowLabels(columns, of, may_be_none=bool(listed) or any(len(names) > 1 for names in of.values()))
    blank = {line for line, row in cells.items() if not any(row[i] for i in columns)}
    if _may_be_unknown(data):
        missing = set(compress(texts, are_missing(list(texts))))
        labels = _without(labels, {line for line, row in cells.items() if {row[i] for i in columns} <= missing} - blank)
    # A table that writes an empty list for none of the classes does not mean that by an empty cell.
    labels = _with_blank_rows(labels, blank, labels.may_be_none and [] not in listed.values(), data, path)
    if with_commas and not splits:
        kept = listing(map(repr, with_commas), 4)
        return replace(labels, warning=f"each of these counts as one class: {kept}. Join several labels by |.")
    return labels


def _listed(text: str) -> list[str] | None:
    """The items of a list as Python or JSON writes it, or the keys of a dictionary such as PTB-XL's `scp_codes`."""
    item = r"""(?:'[^']*'|"[^"]*"|[^\s,:'"]+(?: [^\s,:'"]+)*)"""
    if not re.fullmatch(r"(?s)\[.*\]|\{.*\}|\((.*,.*)?\)", text):
        return None
    return [name.strip("'\"") for name in re.findall(rf"({item})(?:\s*:\s*{item})?", text[1:-1])]


def _plain(name: str) -> str:
    """A spreadsheet or pandas may have turned the label `1` into `1.0`."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", composed(name.strip()))
