"""A reviewer's corrections of one recording, and their table."""

import hashlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ecgjax.errors import EcgjaxError, listing
from ecgjax.io.recording import Recording
from ecgjax.io.stored_signal import pieces
from ecgjax.io.timed_rows import END, LABEL, TIME, TimedTable, timed_rows

CLASSES, NO_BEAT = ("N", "S", "V", "F"), "none"
SPAN_LABELS = NOISE, AF, NOT_AF = "noise", "AF", "not AF"
SIGNAL = "signal"
_SPELLINGS = {label.replace(" ", "").lower(): label for label in (*CLASSES, NO_BEAT, *SPAN_LABELS)}


@dataclass(frozen=True)
class Correction:
    """The label of the beat at `time_s`, or of the span from there to `end_s`.

    `signal` is the `signal_id` of the recording that it was made for, if that is known. `place` says where it stands
    in its table, and `notes` has the further cells of its row.
    """

    time_s: float
    label: str
    end_s: float | None = None
    signal: str = field(default="", compare=False)
    place: str = field(default="the answer", compare=False)
    notes: dict[str, str] = field(default_factory=dict, compare=False)


Corrections = tuple[Correction, ...]


def read_corrections(table: TimedTable, name: str = "corrections") -> Corrections:
    """Read and check each row. Whether it suits the recording is checked when it is applied."""
    rows, found = timed_rows(table, name), []
    further = rows.cells.drop(columns=[TIME, END, LABEL], errors="ignore").to_dict("records") or [{}] * len(rows.times)
    for time, end, text, notes, place in zip(rows.times, rows.ends, rows.labels, further, rows.places, strict=True):
        label = _SPELLINGS.get("".join(filter(str.isalpha, text)).lower()) if text[:1].isalpha() else None
        if label is None or any(map(str.isdigit, text)):
            raise EcgjaxError(f"{place}: the label is {text[:40]!r}. Choose from {listing(_SPELLINGS.values())}.")
        if label in SPAN_LABELS and not end > time:
            raise EcgjaxError(f"{place}: {label} is the label of a span. Give an {END} after its {TIME}.")
        if label not in SPAN_LABELS and not math.isnan(end):
            raise EcgjaxError(f"{place}: {label} is the label of one beat. Leave its {END} empty.")
        signal = notes.pop(SIGNAL, "")
        found.append(Correction(float(time), label, None if math.isnan(end) else float(end), signal, place, notes))
    return tuple(found)


def with_later(earlier: Iterable[Correction], later: Iterable[Correction]) -> Corrections:
    """All corrections in their order. One that is repeated counts where it came last, and keeps its notes."""
    joined: dict[Correction, Correction] = {}
    for one in (*earlier, *later):
        before = joined.pop(one, None)
        joined[one] = before if before and not any(one.notes.values()) else one
    return tuple(joined.values())


def require_signal(corrections: Corrections, signal: Callable[[], str]) -> None:
    """Refuse corrections that were made for another recording than that whose id `signal` gives."""
    for other in {one.signal: one for one in reversed(corrections) if one.signal}.values():
        if other.signal != signal():
            raise EcgjaxError(
                f"{other.place} was made for another signal, or another sampling rate. If it does hold for this one, "
                f"empty the column {SIGNAL}."
            )


def as_table(corrections: Corrections, signal: str) -> pd.DataFrame:
    """The content of `STEM.corrections.csv`."""
    rows = [{TIME: one.time_s, LABEL: one.label, END: one.end_s, SIGNAL: signal, **one.notes} for one in corrections]
    table = pd.DataFrame(rows, columns=None if rows else [TIME, LABEL, END, SIGNAL])
    return table.astype({TIME: float, END: float})


def signal_id(recording: Recording) -> str:
    """A short digest of a file's samples and rate. It starts with letters, so that a spreadsheet leaves it as text."""
    digest = hashlib.sha256(f"{recording.fs:.6g}".encode())
    for piece in pieces(recording.signal):
        digest.update(np.ascontiguousarray(piece, np.float32).data)
    return f"ecg-{digest.hexdigest()[:12]}"
