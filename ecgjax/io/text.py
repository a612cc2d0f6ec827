"""Decode text files however an editor or a spreadsheet saved them."""

import codecs
import re
from pathlib import Path

import charset_normalizer

from ecgjax.errors import EcgjaxError

_SNIFFED_BYTES = 1 << 20
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "gb18030", "cp932", "cp949", "big5"]


def encoding_of(path: Path, code_page: str | None = None) -> str:
    """The encoding that a file's first bytes show. `code_page` is taken if they are not Unicode, or else guessed.

    charset-normalizer decides, but for three cases. A table is nearly all digits, which tell it nothing, so by itself
    it reads each of them in a wrong script.
    """
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    if is_wide := b"\0" in head.rstrip(b"\0"):
        head = head[: len(head) // 4 * 4]  # a file may be cut short in the middle of a character
    else:
        # UTF-8 with a stray byte. Text in a code page is hardly ever valid UTF-8 by chance.
        text = codecs.getincrementaldecoder("utf-8")("replace").decode(head, final=len(head) < _SNIFFED_BYTES)
        if head.startswith(codecs.BOM_UTF8) or len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count(
            "\ufffd"
        ):
            return "utf-8-sig"
        # Western text, such as `[\u00b5V]`. Only other scripts have whole words outside ASCII.
        if code_page or not re.search(rb"[\x80-\xff]{3}", head):
            return code_page or "cp1252"
        # A Greek heading, which passes for Cyrillic unless the lines of digits are left out.
        head = b"\n".join(list(dict.fromkeys(line for line in head.splitlines() if not line.isascii()))[:200])
    match = charset_normalizer.from_bytes(head, cp_isolation=_WIDE if is_wide else _OTHER_SCRIPTS).best()
    if match is None and is_wide:
        raise EcgjaxError(f"{path} holds binary data, not text. Check that it is the right file.")
    return match.encoding if match else "cp1252"


def read_text(path: Path, limit: int = _SNIFFED_BYTES) -> str:
    """The text of a small file, with plain line ends. A file of more than `limit` bytes is refused."""
    if path.stat().st_size > limit:
        raise EcgjaxError(f"{path} is larger than {limit >> 20} MiB. Check that it is the right file.")
    return path.read_text(encoding_of(path), errors="replace").rstrip("\0\x1a")
