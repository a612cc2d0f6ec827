"""The table that gives each file of a folder its label, and perhaps its patient, its split and its rate."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ecgjax.config.sections import DataSettings
from ecgjax.datasets.doubts import collected_doubts
from ecgjax.datasets.info import GIVEN
from ecgjax.datasets.label_columns import Cells, RowLabels, labels_by_target
from ecgjax.datasets.labelled_record import GivenSplit, LabelSet
from ecgjax.datasets.tables.names import (
    NO_COLUMN,
    PATIENT,
    best_fits,
    only_one,
    position_of,
    same_patients,
    warn_of_spellings,
)
from ecgjax.datasets.tables.reading import chosen_sheet
from ecgjax.errors import EcgjaxError, listing, override
from ecgjax.io.files import reading
from ecgjax.io.folders import paths_in, real_path
from ecgjax.io.formats import format_of
from ecgjax.io.paths import PathLike, local_path
from ecgjax.io.text import Line, encoding_of, read_text, split_lines
from ecgjax.io.xlsx import sheets_as_text
from ecgjax.targets import MEDIAN_BEAT
from ecgjax.terminal import log

_MAX_BYTES = 256 << 20
_HEADINGS = {
    "file": ("files?", "file ?(name|path)|path", "record(ing)?( name| id)?", "file ?name .*"),
    "patient": PATIENT[:-1],  # in such a table, a group is more likely an arm of a study
    "split": ("split", "part|partition|(sub)?set"),
    "fs": (r"(fs|sampl\w* (rate|frequency))( hz)?",),
}
_SPLITS = {"train": GivenSplit.ANY, "validation": GivenSplit.VALIDATION, "test": GivenSplit.TEST}
_OTHER_WORDS = {"training": "train", "testing": "test"} | dict.fromkeys(("val", "valid", "dev"), "validation")


@dataclass(frozen=True)
class LabelRow:
    """`labels` are by target, and lack those that are unknown. `columns` has the further cells, by heading."""

    file: str
    labels: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    patient: str | None = None
    split: GivenSplit = GivenSplit.ANY
    fs: float | None = None
    columns: dict[str, str] = field(default_factory=dict)
    unknown_classes: tuple[str, ...] = ()


class LabelTable(NamedTuple):
    rows: list[LabelRow]
    label_sets: list[LabelSet]


def read_label_table(path: Path, data: DataSettings, targets: list[str], quiet: bool = False) -> LabelTable:
    """The rows, with their labels for those of the `targets` that the table has. One error names all that is wrong."""
    headings, cells = _cells(path, quiet, data.sheet)
    columns = _columns(headings, data, path)
    others = [i for i in range(len(headings)) if i not in columns.values()]
    labelled = [name for name in targets if name != MEDIAN_BEAT]
    by_target = labels_by_target(headings, cells, others, labelled, data, path)
    found = by_target.get(labelled[0]) if labelled else RowLabels([], {}, may_be_none=True)
    if "file" not in columns or found is None:
        raise EcgjaxError(
            f"{path} needs the columns file and label; it has {listing(headings) or 'none'}. "
            "Rename them, or set data.label_column."
        )
    if not cells:
        raise EcgjaxError(f"{path} has headings but no rows.")
    rows = {number: {role: line[i] for role, i in columns.items()} for number, line in cells.items()}
    faults = [
        f"line {number} {fault}"
        for number, row in rows.items()
        if (
            fault := _fault(
                row,
                [] if found.quantities else [cells[number][i] for i in found.columns],
                found.may_be_none or found.of.get(number) != (),
            )
        )
    ]
    faults += [
        f"line {number} has more cells than headings" for number, line in cells.items() if any(line[len(headings) :])
    ]
    if faults:
        hint = f" Or say what an empty label means: {override('data.empty_labels', 'unknown')}, or none."
        raise EcgjaxError(
            f"{path}: {listing(faults, 12)}. Mend or remove those rows; join several labels by |."
            + hint * any(fault.endswith("no label") for fault in faults)
        )
    named = [row["patient"] for row in rows.values() if "patient" in row]
    patients = same_patients(named, path, quiet)
    further = _by_heading(headings, [i for i in others if i not in found.columns])
    result = [
        LabelRow(
            row["file"].replace("\\", "/"),
            {name: labels.of[number] for name, labels in by_target.items() if number in labels.of},
            patients.get(row.get("patient", "")),
            _SPLITS[_given_split(row)],
            _rate(row),
            {heading: cells[number][i] for heading, i in further.items()},
            found.unknown_classes.get(number, ()),
        )
        for number, row in rows.items()
    ]
    if not quiet:
        roles = {"file": "", "label": listing(headings[i] for i in found.columns) or "none"}
        roles |= {role: headings[i] for role, i in columns.items()}
        log.info("Read %s (%s).", path, "; ".join(f"{role}: {names}" for role, names in roles.items()))
        if found.warning:
            log.warning("%s: %s", path, found.warning)
        for name, labels in by_target.items():
            warn_of_spellings(labels.label_set(name).classes, path)
            if unknown := len(cells) - len(labels.of):
                log.info(
                    "%s: %s rows have no value for %s.",
                    path,
                    f"{unknown:,}",
                    listing(headings[i] for i in labels.columns),
                )
            if labels.note:
                log.info("%s: %s", path, labels.note)
    return LabelTable(result, [labels.label_set(name) for name, labels in by_target.items()])


def file_column(headings: list[str]) -> int | None:
    return next(iter(best_fits(headings, _HEADINGS["file"])), None)


def has_labels(path: Path, data: DataSettings) -> bool:
    """Whether a table of files has a column that looks like labels, with a label in it."""
    headings, cells = _cells(path, True, data.sheet)
    others = [i for i in range(len(headings)) if i not in _columns(headings, data, path).values()]
    found = labels_by_target(headings, cells, others, [GIVEN], data, path)
    return GIVEN in found and any(found[GIVEN].of.values())


class CovariateTable:
    """A table of files that need not have labels.

    A row names its file from the table's folder. Where there is no such file, the end of a path will do, if just one of
    the `files` ends so.
    """

    def __init__(self, given: PathLike, files: Iterable[Path]) -> None:
        self._path = path = local_path(given)
        with collected_doubts() as doubts:
            headings, cells = _cells(path, quiet=False, sheet=None)
        if doubts:
            raise EcgjaxError(f"{path} has several sheets of files. Save the one with the covariates by itself.")
        if not (fits := best_fits(headings, _HEADINGS["file"])):
            raise EcgjaxError(f"{path} needs a column file; it has {listing(headings) or 'none'}.")
        ending_so = defaultdict(set)
        for file in files:
            for parts in (file.absolute().parts, (file.absolute().parent / file.stem).parts):
                for start in range(len(parts)):
                    ending_so[parts[start:]].add(file)
        columns, self._rows = _by_heading(headings, range(len(headings))), defaultdict(list)
        lines = [(line[fits[0]].replace("\\", "/"), line) for line in cells.values()]
        beside = paths_in(path.parent, [name for name, _ in lines])
        for name, line in lines:
            own = real_path(beside[name])
            owners = {own} if Path(own).is_file() else set(map(real_path, ending_so[Path(name).parts]))
            if len(owners) == 1:
                self._rows[owners.pop()].append({heading: line[i] for heading, i in columns.items()})

    def row_of(self, file: Path) -> dict[str, str]:
        if len(found := self._rows[real_path(file)]) != 1:
            raise EcgjaxError(
                f"{self._path} has {len(found) or 'no'} rows for {file} alone. It needs one, with the path from the "
                "table's folder."
            )
        return found[0]


def _cells(path: Path, quiet: bool, sheet: str | None) -> tuple[list[str], Cells]:
    with reading(path):
        (_, headings), *lines = _lines(_text(path, quiet, sheet), path) or [(1, [])]
    return headings, {number: line + [""] * (len(headings) - len(line)) for number, line in lines if line != headings}


def _by_heading(headings: list[str], columns: Iterable[int]) -> dict[str, int]:
    """A column without a heading is left out, and one whose heading came before gets its number."""
    return {headings[i] + f" ({i + 1})" * (headings[i] in headings[:i]): i for i in columns if headings[i]}


def _text(path: Path, quiet: bool, sheet: str | None) -> str:
    if path.stat().st_size and format_of(path) == "xlsx":
        with sheets_as_text(path) as sheets:
            texts = {name: read_text(own, _MAX_BYTES) for name, own in sheets.items()}
            tables = [name for name, text in texts.items() if len(_lines(text, path)) > 1]
            return texts[chosen_sheet(sheets, tables, sheet, path)]
    if not quiet and not (encoding := encoding_of(path, _MAX_BYTES)).startswith("utf"):
        log.warning("%s is not Unicode, and was read as %s. If names look wrong, save it as UTF-8.", path, encoding)
    return read_text(path, _MAX_BYTES)


def _lines(text: str, path: Path) -> list[Line]:
    """The lines that hold anything, from the headings on. The separator is the one that shows a column of files."""
    for separator in ",;\t|":
        for number, cells in split_lines(text[:20_000], separator):
            if len(cells) > 1 and (fits := best_fits(cells, _HEADINGS["file"])):
                _refuse_stray_quote(text, separator, fits[0], path)
                return [line for line in split_lines(text, separator) if line[0] >= number]
    return split_lines(text[:20_000], ",")[:1]


def _refuse_stray_quote(text: str, separator: str, file_column: int, path: Path) -> None:
    """A cell in quotes may have several lines. But one whose quote is not closed in its own row swallows the next."""
    lines, reader, start = (
        text.split("\n"),
        csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True),
        0,
    )

    def is_row(line: str, own: list[str]) -> bool:
        """Whether a line starts like the row that it is in: with a file of the same ending, and further cells."""
        theirs, ours = line.split(separator), "".join(own[file_column : file_column + 1])
        name = "".join(theirs[file_column : file_column + 1]).strip(' "')
        alike = Path(name).suffix == Path(ours).suffix and (bool(Path(name).suffix) or len(name.split()) == 1)
        return len(theirs) >= 2 and (alike or "\n" in ours.strip())

    with suppress(csv.Error):  # the cell has grown past the reader's limit
        for cells in reader:
            if any(is_row(line, cells) for line in lines[start + 1 : reader.line_num]):
                break
            start = reader.line_num
        else:
            return
    raise EcgjaxError(
        f"{path}: a quote in line {start + 1} is not closed, and would hide the rows after it. Remove it."
    )


def _columns(headings: list[str], data: DataSettings, path: Path) -> dict[str, int]:
    """The column for each role but the label. A column that the config names as a label has no other role."""
    asked = data.patient_column
    columns = {"patient": position_of(asked, headings, "patient_column", path)} if asked and asked != NO_COLUMN else {}
    labels = {name.casefold() for name in (data.label_column, *data.label_columns) if name}
    for role, patterns in _HEADINGS.items():
        fits = [i for i in best_fits(headings, patterns) if i not in columns.values()]
        if not (role == "patient" and asked) and (fits := [i for i in fits if headings[i].casefold() not in labels]):
            columns[role] = (only_one(fits, headings, role, path) if role == "patient" else None) or fits[0]
    return columns


def _given_split(row: dict[str, str]) -> str:
    word = row.get("split", "").lower() or "train"
    return _OTHER_WORDS.get(word, word)


def _rate(row: dict[str, str]) -> float | None:
    return float(row["fs"].replace(",", ".")) if row.get("fs") else None


def _fault(row: dict[str, str], label_cells: list[str], labelled: bool) -> str | None:
    for role in ("file", "patient"):
        if row.get(role) == "":
            return f"has no {role}"
    if not labelled:
        return "has no label"
    for cell in (*row.values(), *label_cells):
        if re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", cell):
            return f"holds {cell}"
    if _given_split(row) not in _SPLITS:
        return f"has the split {row['split'][:10]!r}, not train, validation or test"
    if not re.fullmatch(r"(\d{2,5}([.,]\d*)?)?", row.get("fs", "")):
        return f"has the rate {row['fs'][:20]}"
    return None
