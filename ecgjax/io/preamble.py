"""What the lines above a table's numbers say: headings, units and the sampling rate.

Those lines may also hold a name and a birth date, so nothing else is taken from them.
"""

import re
from dataclasses import dataclass

from ecgjax.io.dialect import RATE_KEY, Dialect, is_number
from ecgjax.io.leads import is_ecg, is_heart_rate, is_other, millivolts_per, split_unit
from ecgjax.io.times import seconds_per

_VALUE = r"(\d{1,6}(?:[.,]\d+)?)"
_HERTZ = r"(k?)(?:hz|h[eé]r[tc]\w*|гц|герц\w*|赫\w?|ヘルツ|헤르츠|sps|samples? ?(?:/|per ) ?s\w*)(?![a-z])"
_FILTER = re.compile(r"filt|notch|pass|mains|netz|cut|band|line freq", re.IGNORECASE)
_PERSONAL = re.compile(r"name|naam|\bnom|patient|subject|birth|gebo|gebu|\bdob\b", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?(|-+|[mn\u00b5\u03bcu]?s|sec\w*|[hms:.]{5,}.*|adu|counts?|mmhg|%|nu|bpm)[)\]]?", re.I)


@dataclass(frozen=True)
class Preamble:
    """A heading and a unit for each column, empty where unknown. A heading of None drops its column."""

    headings: tuple[str | None, ...]
    units: tuple[str, ...]
    fs: float | None


def read_preamble(dialect: Dialect) -> Preamble:
    lines = [line[:4000] for line in dialect.above if any(dialect.cells(line))]
    width = dialect.width
    rows = [dialect.cells(line.lstrip("#% ")) for line in lines]
    units: tuple[str, ...] = ()
    named = [any(map(is_ecg, row)) and _is_heading(row, dialect) for row in rows[-2:]]
    known_units = rows and all(millivolts_per(cell) or _UNIT.fullmatch(cell) for cell in rows[-1])
    if known_units or (width > 1 and named == [True, False]):
        units = rows.pop()
    headings = rows.pop() if rows and _is_heading(rows[-1], dialect) else ()
    # Keys are translated, so the unit and the lead are found by their values.
    above = [re.split(r"\s*[,;:=\t]\s*", line.replace('"', "").strip(" ,;\t#")) for line in lines[: len(rows)]]
    stated = next((pair[-1] for pair in above if millivolts_per(pair[-1]) and not _names_a_lead(pair)), "")
    if not headings and sum(map(bool, dialect.first_rows[0])) == 1:
        headings = (next((pair[-1].split()[-1] for pair in above if _names_a_lead(pair)), ""),)
    padded_units = tuple((*units, *[""] * width)[i] or stated for i in range(width))
    return Preamble((*headings, *[""] * width)[:width], padded_units, _stated_rate(lines))


def _names_a_lead(pair: list[str]) -> bool:
    """Say whether a key line names a lead, as in `Lead,Lead I` or `Afleiding,Afleiding I`."""
    words = pair[-1].split()
    if len(pair) != 2 or not words or not is_ecg(words[-1]):
        return False
    return pair[0].casefold() in ("lead", "channel") or (len(words) > 1 and pair[0][:4] == words[0][:4])


def _is_heading(row: tuple[str, ...], dialect: Dialect) -> bool:
    filled = [cell for cell in row if cell]
    if not filled or _PERSONAL.search(filled[0]) or _stated_rate([",".join(filled)]):
        return False
    if max(sum(map(bool, cells)) for cells in dialect.first_rows) > 1:
        keyed = len(filled) == 2 and is_number(filled[1]) and not is_number(filled[0])
        used = max(i for cells in dialect.first_rows[:50] for i, cell in enumerate(cells) if cell) + 1
        return len(row) >= used and len(filled) >= used - 1 and not keyed
    # Above a single column, a heading cannot be told from a title, unless it names a signal.
    name, scale = split_unit(filled[0])
    known = scale or is_ecg(name) or is_other(name) or re.fullmatch(r"(?i)(ch\w*|signal|value|raw)\W?\d*", name)
    short = len(name.split()) <= 2 or is_heart_rate(name)
    return len(filled) == 1 and bool(known) and short and not re.search(r"[:,;=]", filled[0])


def _stated_rate(lines: list[str]) -> float | None:
    """The rate that a key or an interval names, or else the only frequency in the lines that is no filter's."""

    def hertz(value: str, kilo: str | None) -> float:
        rate = float(value.replace(",", "."))
        # In "1,000 Hz" the comma groups thousands: no ECG has a rate of 1 Hz.
        return rate * 1000 if kilo or re.fullmatch(r"\d[.,]\d00", value) else rate

    # A spreadsheet splits an unquoted "511,844 hertz" into two cells.
    lines = [re.sub(rf'(\d)"?[,;\t] ?"?(\d+ ?{_HERTZ})', r"\1,\2", line, flags=re.I) for line in lines]
    for line in lines:
        keyed = re.search(rf"(?:{RATE_KEY})\W{{0,4}}(?:hz)?\W{{1,6}}{_VALUE}\s*(?:{_HERTZ})?", line, re.I)
        if keyed:
            return hertz(keyed[1], keyed[2]) or None
    if rate := next(filter(None, map(rate_of_interval, lines)), None):
        return rate
    found = [re.findall(rf"(?<!\d){_VALUE}\s*{_HERTZ}", line, re.I) for line in lines if not _FILTER.search(line)]
    rates = {rate for matches in found for match in matches if (rate := hertz(*match)) > 60}
    return rates.pop() if len(rates) == 1 else None


def rate_of_interval(line: str) -> float | None:
    """The rate in a line such as `5 msec/sample` or `Sample interval (ms): 4`."""
    number, unit = r"(?P<value>\d{0,6}[.,]?\d{1,12}(?:e-\d\d?\d?)?)", r"(?P<unit>[a-z\u00b5\u03bc]{1,12})"
    key = r"(?:sampl\w*[ _-]?(?:interval|period)|time[ _]?step|^\W*(?:interval|dt))"
    forms = (
        rf"(?<![\d.,]){number} ?{unit} ?(?:/|per ) ?sample",
        rf"{key}[^\w.,]*,?[^\w.,]*{number} ?{unit}",
        rf"{key}[\W_]+{unit}[^\w.]+{number}",
    )
    for match in filter(None, (re.search(form, line, re.IGNORECASE) for form in forms)):
        seconds = float(match["value"].replace(",", ".")) * (seconds_per(match["unit"]) or 0)
        if 0 < seconds <= 0.05:
            # An interval such as 2.77778 ms is rounded, and a rate seldom is.
            return float(round(1 / seconds)) if abs(round(1 / seconds) * seconds - 1) < 1e-4 else round(1 / seconds, 6)
    return None
