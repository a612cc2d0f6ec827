"""The table that gives each file of a folder its label, and perhaps its patient, its part of the split and its rate."""

import csv
import io
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from ecgjax.errors import EcgjaxError, listing
from ecgjax.recordings.formats import format_of
from ecgjax.recordings.recording import reading
from ecgjax.recordings.xlsx import longest, sheets_as_text
from ecgjax.settings import DataSettings
from ecgjax.sources.labelled_record import Part
from ecgjax.sources.tables.names import LABEL, PATIENT, best_fits, only_one, position_of, warn_of_spellings
from ecgjax.terminal import log
from ecgjax.text import encoding_of, read_text

_MAX_BYTES = 256 << 20
_HEADINGS = {
    "file": ("files?", "file ?(name|path)|path", "record(ing)?( name| id)?"),
    "label": LABEL,
    "patient": PATIENT[:-1],  # in such a table, a group is more likely an arm of a study
    "split": ("split", "part|partition|(sub)?set"),
    "fs": (r"(fs|sampl\w* (rate|frequency))( hz)?",),
}
_PARTS = {"train": Part.ANY, "validation": Part.VALIDATION, "test": Part.TEST}
_OTHER_WORDS = {"training": "train", "testing": "test"} | dict.fromkeys(("val", "valid", "dev"), "validation")
# The number and the cells of a line.
Line = tuple[int, list[str]]


@dataclass(frozen=True)
class LabelRow:
    file: str
    labels: tuple[str, ...]
    patient: str | None
    part: Part
    fs: float | None


def read_label_table(path: Path, data: DataSettings, quiet: bool = False) -> list[LabelRow]:
    """The rows of the table. All that is wrong with them is named in one error."""
    (_, headings), *lines = _lines(path, quiet) or [(1, [])]
    columns = _columns(headings, data, path)
    rows = {
        number: {role: cells[i] if i < len(cells) else "" for role, i in columns.items()}
        for number, cells in lines
        if cells != headings
    }
    if not rows:
        raise EcgjaxError(f"{path} has headings but no rows.")
    several = any(len(_labels(row["label"])) > 1 for row in rows.values())
    faults = [f"line {number} {fault}" for number, row in rows.items() if (fault := _fault(row, several))]
    faults += [f"line {number} has more cells than headings" for number, cells in lines if any(cells[len(headings) :])]
    if faults:
        raise EcgjaxError(f"{path}: {listing(faults, 12)}. Mend or remove those rows; join several labels by |.")
    _refuse_patients_on_both_sides(list(rows.values()), path)
    result = [
        LabelRow(
            row["file"].replace("\\", "/"), _labels(row["label"]), row.get("patient"), _PARTS[_part(row)], _rate(row)
        )
        for row in rows.values()
    ]
    if not quiet:
        log.info("Read %s (%s).", path, "; ".join(f"{role}: {headings[i]}" for role, i in columns.items()))
        warn_of_spellings({name for row in result for name in row.labels}, "classes", path)
        warn_of_spellings({row.patient or "" for row in result}, "patients", path)
    return result


def _lines(path: Path, quiet: bool) -> list[Line]:
    """The lines that hold anything, from the headings on. The separator is the one that shows a column of files."""
    with reading(path):
        if path.stat().st_size and format_of(path) == "xlsx":
            with sheets_as_text(path) as sheets:
                text = read_text(sheets[longest(sheets)], _MAX_BYTES)
        else:
            text = read_text(path, _MAX_BYTES)
            if not quiet and not (encoding := encoding_of(path)).startswith("utf"):
                log.warning(
                    "%s is not Unicode, and was read as %s. If names look wrong, save it as UTF-8.", path, encoding
                )
        for separator in ",;\t|":
            for number, cells in _split(text[:20_000], separator):
                if len(cells) > 1 and best_fits(cells, _HEADINGS["file"]):
                    return [line for line in _split(text, separator) if line[0] >= number]
        return _split(text[:20_000], ",")[:1]


def _split(text: str, separator: str) -> list[Line]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    return [(number, cells) for number, cells in lines if any(cells)]


def _columns(headings: list[str], data: DataSettings, path: Path) -> dict[str, int]:
    asked = {"label": data.label_column, "patient": data.patient_column}
    columns = {role: position_of(name, headings, f"{role}_column", path) for role, name in asked.items() if name}
    for role, patterns in _HEADINGS.items():
        fits = [i for i in best_fits(headings, patterns) if i not in columns.values()]
        if role not in columns and fits:
            columns[role] = (only_one(fits, headings, role, path) if role in asked else None) or fits[0]
    if not {"file", "label"} <= set(columns):
        raise EcgjaxError(
            f"{path} needs the columns file and label; it has {listing(headings) or 'none'}. "
            "Rename them, or set data.label_column."
        )
    return columns


def _labels(cell: str) -> tuple[str, ...]:
    """A spreadsheet or pandas may have turned the label `1` into `1.0`."""
    names = (re.sub(r"^(-?\d+)[.,]0+$", r"\1", name.strip()) for name in re.split(r"[|;]", cell))
    return tuple(dict.fromkeys(filter(None, names)))


def _part(row: dict[str, str]) -> str:
    word = row.get("split", "").lower() or "train"
    return _OTHER_WORDS.get(word, word)


def _rate(row: dict[str, str]) -> float | None:
    return float(row["fs"].replace(",", ".")) if row.get("fs") else None


def _fault(row: dict[str, str], several: bool) -> str | None:
    for role in ("file", "patient"):
        if row.get(role) == "":
            return f"has no {role}"
    if not several and not _labels(row["label"]):
        return "has no label"
    for cell in row.values():
        if re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", cell):
            return f"holds {cell}"
    if _part(row) not in _PARTS:
        return f"has the split {row['split'][:10]!r}, not train, validation or test"
    if not re.fullmatch(r"(\d{2,5}([.,]\d*)?)?", row.get("fs", "")):
        return f"has the rate {row['fs'][:20]}"
    return None


def _refuse_patients_on_both_sides(rows: list[dict[str, str]], path: Path) -> None:
    parts = defaultdict(set)
    for row in rows:
        if "patient" in row:
            parts[row["patient"]].add(_part(row))
    if both := [f"{patient} ({' and '.join(sorted(sides))})" for patient, sides in parts.items() if len(sides) > 1]:
        raise EcgjaxError(
            f"{path}: these patients are on both sides of the split, which would flatter the scores: "
            f"{listing(both, 12)}. Give all files of a patient one part."
        )
