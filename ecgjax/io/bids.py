"""Physiological recordings in BIDS: a table without headings, which JSON files of a like name describe."""

import json
import re
from pathlib import Path
from typing import Any

from ecgjax.errors import EcgjaxError
from ecgjax.io.preamble import Preamble
from ecgjax.io.text import read_text

# A description may lie as far up as the data set's own folder: above the data type, the session and the subject.
_MOST_FOLDERS = 4


def sidecars_of(path: Path) -> list[Path]:
    """The JSON files that describe a table, from the most general to its own. Any other file has none."""
    if not (named := re.fullmatch(r"(.+)_physio\.tsv(\.gz)?", path.name)):
        return []
    entities, found = {*named[1].split("_"), "physio"}, []
    for folder in path.absolute().parents[:_MOST_FOLDERS]:
        fitting = [file for file in folder.glob("*physio.json") if set(file.stem.split("_")) <= entities]
        found += sorted(fitting, key=lambda file: -len(file.name))
        if not folder.name.startswith("sub-") and not folder.parent.name.startswith(("sub-", "ses-")):
            break
    return found[::-1]


def read_sidecars(path: Path) -> Preamble | None:
    """The names, units and rate of a BIDS table's columns."""
    described: dict[str, Any] = {}
    for sidecar in (sidecars := sidecars_of(path)):
        try:
            described |= json.loads(read_text(sidecar))
        except (ValueError, TypeError):
            raise EcgjaxError(f"{sidecar} describes {path.name}, but is not a valid JSON object. Mend it.") from None
    if not sidecars:
        return None
    names, fs = described.get("Columns"), described.get("SamplingFrequency")
    if not isinstance(names, list) or not isinstance(fs, int | float | None):
        raise EcgjaxError(f"{sidecars[-1]} must have a list under Columns, and a number under SamplingFrequency.")
    details = [described.get(str(name)) for name in names]
    units = tuple(str(each.get("Units", "")) if isinstance(each, dict) else "" for each in details)
    return Preamble(tuple(map(str, names)), units, fs)
