"""Decode text files however an editor or a spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from ecgjax.errors import EcgjaxError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SNIFFED_BYTES = 1 << 20
_OTHER_SCRIPTS = ["cp1251", "cp1253", "gb18030", "cp932", "cp949", "big5"]


def encoding_of(path: Path, code_page: str | None = None) -> str:
    """The encoding that a file's first bytes show. `code_page` is taken if they are not Unicode, or else guessed."""
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if b"\0" in head.rstrip(b"\0"):
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 100:
            return "utf-16-be" if even > odd else "utf-16-le"
        raise EcgjaxError(f"{path} holds binary data, not text. Check that it is the right file.")
    # Text in a code page is hardly ever valid UTF-8 by chance, so a stray byte does not outvote real characters.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head, final=len(head) < _SNIFFED_BYTES)
    broken = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) - broken >= broken:
        return "utf-8"
    return code_page or _code_page_of(head)


def read_text(path: Path, limit: int = _SNIFFED_BYTES) -> str:
    """The text of a small file, with plain line ends. A file of more than `limit` bytes is refused."""
    if path.stat().st_size > limit:
        raise EcgjaxError(f"{path} is larger than {limit >> 20} MiB. Check that it is the right file.")
    return path.read_text(encoding_of(path), errors="replace").rstrip("\0\x1a")


def _code_page_of(content: bytes) -> str:
    """Western text has an accent here and there. Only other scripts have whole words outside ASCII."""
    if not re.search(rb"[\x80-\xff]{3}", content):
        return "cp1252"
    import charset_normalizer

    lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    match = charset_normalizer.from_bytes(b"\n".join(list(lines)[:200]), cp_isolation=_OTHER_SCRIPTS).best()
    return match.encoding if match else "cp1252"
