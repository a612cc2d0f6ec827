"""Decode text files however an editor or a spreadsheet saved them."""

import csv
import io
import os
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from ecgjax.errors import EcgjaxError

_SNIFFED_BYTES = 1 << 20
# A table is nearly all digits, which tell no encoding from another. So the usual ones get a head start.
_HEAD_STARTS = {"utf_8": 2.0, "cp1252": 0.1} | dict.fromkeys(
    ("utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1251", "cp1253", "gb18030", "cp932", "cp949", "big5"), 0.0
)
# The number and the cells of a line.
Line = tuple[int, list[str]]


def encoding_of(path: Path, limit: int = _SNIFFED_BYTES) -> str:
    """The encoding that charset-normalizer finds in a file's first `limit` bytes."""

    def disorder(match: CharsetMatch) -> float:
        return match.chaos - max(_HEAD_STARTS.get(name, 0) for name in match.could_be_from_charset)

    with path.open("rb") as file:
        head = file.read(min(limit, os.fstat(file.fileno()).st_size))  # it would allocate the whole limit
    matches = from_bytes(head, steps=1, threshold=3, cp_isolation=list(_HEAD_STARTS), preemptive_behaviour=False)
    if not matches:
        raise EcgjaxError(f"{path} holds binary data, not text. Check that it is the right file.")
    names = min(matches, key=disorder).could_be_from_charset
    return "utf-8-sig" if "utf_8" in names else "cp1252" if "cp1252" in names else names[0]


def read_text(path: Path, limit: int = _SNIFFED_BYTES) -> str:
    """The text of a small file, with plain line ends and no padding. A file of more than `limit` bytes is refused."""
    if path.stat().st_size > limit:
        raise EcgjaxError(f"{path} is larger than {limit >> 20} MiB. Check that it is the right file.")
    return path.read_text(encoding_of(path, limit), errors="replace").replace("\0", "").rstrip("\x1a")


def split_lines(text: str, separator: str) -> list[Line]:
    """The lines of a small table that hold anything."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    return [(number, cells) for number, cells in lines if any(cells)]
