"""Examples that are already cut, one to a row: a user's table or `.npz`, the beat tables, the fall data."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ecgjax.config import DataSettings
from ecgjax.datasets.dataset import Part
from ecgjax.datasets.location import locate, missing
from ecgjax.errors import EcgjaxError, listing
from ecgjax.recordings import limits
from ecgjax.recordings.arrays import load_matlab, load_npz
from ecgjax.recordings.dialect import Dialect, is_number, sniff, to_numbers
from ecgjax.recordings.recording import reading
from ecgjax.recordings.table import chunks
from ecgjax.recordings.xlsx import as_text
from ecgjax.text import encoding_of

_BEAT_TABLES = {
    "ptb-beats": ({"ptbdb_normal.csv": Part.ANY, "ptbdb_abnormal.csv": Part.ANY}, ("healthy", "MI")),
    "mitdb-beats": ({"mitbih_train.csv": Part.ANY, "mitbih_test.csv": Part.TEST}, ("N", "S", "V", "F", "Q")),
}
_LABEL = re.compile(r"labels?|class(es)?|target|y", re.IGNORECASE)
_PATIENT = re.compile(r"(patient|subject)s?([ _-]?id)?|groups?", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"|id|index|row|unnamed: 0", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Rows:
    """`x` is `[examples, time, leads]`; `labels` are text, or `[examples, classes]` of zeros and ones."""

    path: Path
    x: np.ndarray
    labels: np.ndarray
    patients: np.ndarray | None = None
    classes: tuple[str, ...] = ()
    fs: float | None = None
    leads: tuple[str, ...] = ()
    part: Part = Part.ANY


def read_rows(data: DataSettings) -> list[Rows]:
    path = locate(data)
    if data.name in _BEAT_TABLES:
        files, classes = _BEAT_TABLES[data.name]
        if not all((path / name).is_file() for name in files):
            raise missing(data, [path / name for name in files])
        return [_beat_table(path / name, classes, part) for name, part in files.items()]
    if path.is_dir():
        found = sorted(path.glob("*.mat")) if data.name == "falls" else []
        if len(found) != 1:
            raise missing(data, [path])
        path = found[0]
    return [_read_file(path)]


def _read_file(path: Path) -> Rows:
    with reading(path):
        limits.check_file(path)
        match path.suffix.lower():
            case ".npz":
                return rows_of_arrays(load_npz(path), path)
            case ".mat":
                content = load_matlab(path)
                return rows_of_arrays(next((v for v in content.values() if isinstance(v, dict)), content), path)
            case ".xlsx":
                with as_text(path) as text:
                    return _from_text(text, path)
        return _from_text(path, path)


def _beat_table(path: Path, classes: tuple[str, ...], part: Part) -> Rows:
    rows, names = _read_file(path), {str(number): name for number, name in enumerate(classes)}
    if unknown := set(rows.labels) - set(names):
        raise EcgjaxError(f"{path} has the label {min(unknown)}; its last column should be {listing(names)}.")
    labels = np.array([names[label] for label in rows.labels])
    return Rows(path, rows.x, labels, classes=classes, fs=125.0, leads=("II",), part=part)


def _names(values: object, what: str, path: Path) -> np.ndarray:
    """Labels or patients as text, in which `1`, `1.0` and `1.000e+00` are one name."""
    cells = pd.Series([v.decode() if isinstance(v, bytes) else v for v in np.ravel(np.asarray(values, object))])
    text = cells.fillna("").astype(str).str.strip()
    if (text == "").any():
        raise EcgjaxError(f"{path}: example {(text == '').argmax() + 1} has no {what}.")
    whole = [name for name in text.unique() if re.fullmatch(r"-?\d{1,15}[.,](0*|\d+[eE]\+0\d)", name)]
    return np.array(text.replace({name: f"{float(name.replace(',', '.')):.15g}" for name in whole}), str)


def rows_of_arrays(arrays: dict[str, np.ndarray], path: Path) -> Rows:
    def find(pattern: str | re.Pattern[str]) -> np.ndarray | None:
        return next((np.asarray(v) for k, v in arrays.items() if re.fullmatch(pattern, k.lower())), None)

    x, labels, patients = find("x|signals?|data|examples"), find(_LABEL), find(_PATIENT)
    if x is None or labels is None:
        held = listing(name for name in arrays if not name.startswith("__"))
        raise EcgjaxError(f"{path} needs the arrays x and labels; it holds {held}.")
    if x.ndim not in (2, 3) or x.dtype.kind not in "fiu":
        raise EcgjaxError(f"{path}: x must be numbers of [examples, time] or [examples, time, leads].")
    multilabel = labels.ndim == 2 and min(labels.shape) > 1
    if multilabel and not np.isin(labels, (0, 1)).all():
        raise EcgjaxError(f"{path}: labels of [examples, classes] must be zeros and ones.")
    fs, classes, leads = find("fs"), find("classes"), find("leads")
    return Rows(
        path,
        np.atleast_3d(x).astype(np.float32),
        labels.astype(np.int32) if multilabel else _names(labels, "label", path),
        None if patients is None else _names(patients, "patient", path),
        () if classes is None else tuple(map(str, _names(classes, "class", path))),
        None if fs is None else float(fs.item()),
        () if leads is None else tuple(map(str, _names(leads, "lead", path))),
    )


def _from_text(path: Path, name: Path) -> Rows:
    encoding = encoding_of(path)
    dialect, headings = _headings(sniff(path, encoding, name))
    label = next((i for i, heading in enumerate(headings) if _LABEL.fullmatch(heading)), None)
    if label is None:
        label = max(i for i in range(dialect.width) if any(row[i:][:1] != ("",) for row in dialect.first_rows))
    patient = next((i for i, heading in enumerate(headings) if _PATIENT.fullmatch(heading)), None)
    named = [i for i in (label, patient) if i is not None]
    skipped = [0] if headings and _ROW_NUMBER.fullmatch(headings[0]) else []
    used = max(i for row in dialect.first_rows for i, cell in enumerate(row) if cell) + 1
    if used > dialect.width:
        raise EcgjaxError(f"{name} has rows of {dialect.width} and of {used} cells. Give examples one length.")
    samples = [i for i in range(used) if i not in named + skipped]
    values, text = [], []
    for chunk in chunks(path, encoding, dialect, as_text=named):
        chunk = chunk.dropna(how="all")
        numbers = np.array([to_numbers(chunk[i], dialect.decimal)[0] for i in samples]).T
        for row, column in np.argwhere(~np.isfinite(numbers))[:1]:
            line, cell = chunk.index[row] + len(dialect.above) + 1, chunk[samples[column]].iloc[row]
            found = "is empty" if pd.isna(cell) else f"holds {str(cell)[:40]!r}"
            raise EcgjaxError(
                f"{name}: line {line}, column {samples[column] + 1} {found}, not a number. "
                "Only the columns headed label and patient may hold text."
            )
        values.append(numbers.astype(np.float32))
        text.append(chunk[named])
    names = pd.concat(text)
    patients = None if patient is None else _names(names[patient], "patient", name)
    return Rows(name, np.concatenate(values)[..., None], _names(names[label], "label", name), patients)


def _headings(dialect: Dialect) -> tuple[Dialect, tuple[str, ...]]:
    """The row of headings. Samples are often headed 0, 1, 2 and so on, which makes it look like data."""
    first = dialect.first_rows[0]
    numbers = [cell for cell in first if is_number(cell)]
    counting = len(numbers) > 3 and numbers in ([str(i + start) for i in range(len(numbers))] for start in (0, 1))
    if counting or any(_LABEL.fullmatch(cell) and len(cell) > 1 for cell in first):
        return replace(dialect, above=(*dialect.above, ""), first_rows=dialect.first_rows[1:]), first
    rows = [cells for line in dialect.above if sum(map(bool, cells := dialect.cells(line))) > dialect.width / 2]
    return dialect, rows[-1] if rows else ()
