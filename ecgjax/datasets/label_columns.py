"""The labels of each row in a table of files, in any of the ways in which researchers write several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.tables.names import LABEL, best_fits, only_one, position_of
from ecgjax.errors import EcgjaxError, listing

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
    """`of` has the labels of each line. Only where rows may have several is a row without any no mistake."""

    columns: list[int]
    of: dict[int, tuple[str, ...]]
    may_be_none: bool
    warning: str = ""


def labels_in(headings: list[str], cells: Cells, free: list[int], data: DataSettings, path: Path) -> RowLabels | None:
    """The labels in the columns that the config names, or else in those of the `free` ones that look like labels."""
    if data.label_column and data.label_columns:
        raise EcgjaxError("data.label_column and data.label_columns are both set. Remove one.")
    if data.label_column:
        return _of_names([position_of(data.label_column, headings, "label_column", path)], cells, data)
    if data.label_columns:
        columns = [position_of(name, headings, "label_columns", path) for name in data.label_columns]
    else:
        columns = _headed_as_labels(headings, free, data, path)
        if len(columns) == 1:
            return _of_names(columns, cells, data)
    if columns and not all(_is_flag(column, cells) for column in columns):
        return _of_names(columns, cells, data)
    personal = best_fits(headings, _NO_CLASS)
    columns = columns or [i for i in free if headings[i] and i not in personal and _is_flag(i, cells)]
    return _of_flags(columns, headings, cells, path) if data.label_columns or len(columns) > 1 else None


def _headed_as_labels(headings: list[str], free: list[int], data: DataSettings, path: Path) -> list[int]:
    """The one column of labels, or all whose headings differ only in their numbering."""
    fits = [i for i in best_fits(headings, _HEADINGS) if i in free]
    if data.reading_rules > 1:
        stems = [_NUMBERING.sub("", heading.casefold()) for heading in headings]
        fits = fits or [i for i in best_fits(stems, _HEADINGS) if i in free]
        if len({stems[i] for i in fits}) == 1 and len({headings[i] for i in fits}) == len(fits):
            return [i for i in free if stems[i] == stems[fits[0]]]
    only_one(fits, headings, "label", path)
    return fits


def _is_flag(column: int, cells: Cells) -> bool:
    values = {_plain(row[column]).casefold() for row in cells.values()} - {""}
    return bool(values) and values <= _FLAGS.keys()


def _of_flags(columns: list[int], headings: list[str], cells: Cells, path: Path) -> RowLabels:
    """A column for each class. An empty cell means no, unless its column says no in another way."""
    flags = {line: [_FLAGS.get(_plain(row[i]).casefold()) for i in columns] for line, row in cells.items()}
    for column, values in zip(columns, zip(*flags.values(), strict=True), strict=True):
        if None in values and False in values:
            line = list(flags)[values.index(None)]
            raise EcgjaxError(f"{path}: line {line} has neither 0 nor 1 for {headings[column]}. Mend or remove it.")
    of = {line: tuple(headings[i] for i, flag in zip(columns, row, strict=True) if flag) for line, row in flags.items()}
    return RowLabels(columns, of, may_be_none=True)


def _of_names(columns: list[int], cells: Cells, data: DataSettings) -> RowLabels:
    """Cells that name their classes. By the first rules, only `|` and `;` joined several."""
    texts = {row[i] for row in cells.values() for i in columns}
    listed = {text: names for text in texts if data.reading_rules > 1 and (names := _listed(text)) is not None}
    with_commas = sorted(text for text in texts - listed.keys() if "," in _plain(text))
    if data.reading_rules == 1 or any(re.search(r"[|;]", text) for text in texts):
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
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", name.strip())
