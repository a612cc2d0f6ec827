"""WFDB annotation files, as the manual page annot(5) defines them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io.files import reading
from ecgjax.io.wfdb.header import read_header

BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?!")
# The symbol of each code, from 1.
_SYMBOLS = dict(enumerate('NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r', 1))
_NOISE, _NOTE, _LONG_STEP, _SUBTYPE, _TEXT = 14, 22, 59, 61, 63
# A mark of noise gets this text if its subtype says that no signal is readable.
_UNREADABLE = "unreadable"
_END_OF_DEFINITIONS = (0, 236, 255, 255, 255, 255, 1, 0)


class Annotation(NamedTuple):
    """`note` has at most 255 ASCII characters. The `subtype` of a `~` is -1 where no signal is readable."""

    sample: int
    symbol: str
    note: str = ""
    subtype: int = 0


@dataclass(frozen=True, eq=False)
class Annotations:
    """All places are in samples. `samples` and `symbols` are those of beats and flutter waves.

    `flutter` is `[spans, 2]` of ventricular flutter. Each of the `rhythms`, such as `AFIB`, lasts until the next.
    `unreadable` is `[spans, 2]` in which no signal is marked as readable.
    """

    samples: np.ndarray
    symbols: np.ndarray
    flutter: np.ndarray
    rhythm_starts: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    rhythms: np.ndarray = field(default_factory=lambda: np.empty(0, str))
    unreadable: np.ndarray = field(default_factory=lambda: np.empty((0, 2), np.int64))


def read_annotations(header: Path, annotator: str, fs: float) -> Annotations:
    """The beats and rhythms that are marked beside a header, in samples at `fs`."""
    samples, symbols, texts = read_all_annotations(header, annotator, fs)
    beats, changes = np.isin(symbols, BEAT_SYMBOLS), (symbols == "+") & np.char.startswith(texts, "(")
    shutdowns = (symbols == "~") & (texts == _UNREADABLE)
    return Annotations(
        samples[beats],
        symbols[beats],
        _until(samples[symbols == "["], samples[symbols == "]"]),
        samples[changes],
        np.char.strip(texts[changes], "( "),
        _until(samples[shutdowns], samples[(symbols == "~") & ~shutdowns]),
    )


def _until(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """`[spans, 2]` from each start to the next end, or for ever."""
    return np.stack([starts, np.append(ends, np.iinfo(np.int64).max)[np.searchsorted(ends, starts)]], 1)


def read_all_annotations(header: Path, annotator: str, fs: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sample at `fs`, the symbol and the text of every annotation, in time order."""
    path = header.with_suffix(f".{annotator}")
    if not path.is_file():
        raise EcgjaxError(f"{path} is missing. Set data.annotator if the annotation files end otherwise.")
    with reading(path):
        annotations = list(_parsed(path))
        notes = [text for time, code, text in annotations if (time, code) == (0, _NOTE)]
        rate = _time_resolution(notes) or (read_header(header).frame_rate if header.suffix.lower() == ".hea" else fs)
    names = _SYMBOLS | _own_symbols(notes)
    samples = np.round(np.array([time for time, _, _ in annotations]) * (fs / rate)).astype(np.int64)
    symbols = np.array([names.get(code, " ") for _, code, _ in annotations], str)
    texts = np.array([text[:16] for _, _, text in annotations], str)
    order = np.argsort(samples, kind="stable")
    return samples[order], symbols[order], texts[order]


def annotation_file(annotations: Sequence[Annotation], fs: float) -> bytes:
    """The content of a file with these annotations, which are in time order."""
    if not annotations:
        return bytes(2)  # only the end mark; wfdb-python refuses to write that
    # These are the encoders of `wfdb.wrann`, whose own preparations take longer than labelling a short recording.
    from wfdb.io import annotation as wfdb_annotation

    codes, last = {symbol: code for code, symbol in _SYMBOLS.items()}, 0
    content = [*wfdb_annotation.Annotation("", "", np.empty(0, int), fs=fs).calc_fs_bytes(), *_END_OF_DEFINITIONS]
    for sample, symbol, note, subtype in annotations:
        if 0 <= sample - last < 1024 and not (note or subtype):  # nearly every beat, and one word
            content += (codes[symbol] * 1024 + sample - last).to_bytes(2, "little")
        else:
            content += wfdb_annotation.field2bytes("samptype", [sample - last, symbol], codes)
            for name, value in (("subtype", subtype), ("aux_note", note)):
                content += wfdb_annotation.field2bytes(name, value, codes) if value else []
        last = sample
    return np.array(content, np.int64).astype(np.uint8).tobytes() + bytes(2)


def _parsed(path: Path) -> Iterator[tuple[int, int, str]]:
    """The time, code and text of each annotation. A word has a code in its top 6 bits, and a number in the rest."""
    content = path.read_bytes()
    words = np.frombuffer(content, "<u2", len(content) // 2).tolist()
    at, time, annotation = 0, 0, None
    while at < len(words):
        code, number = divmod(words[at], 1024)
        at += 1
        if code == _TEXT:
            length = number % 256
            annotation = annotation and (
                *annotation[:2],
                content[2 * at : 2 * at + length].decode("latin-1").rstrip("\0"),
            )
            at += (length + 1) // 2
        elif code == _SUBTYPE and annotation and (annotation[1], number % 256) == (_NOISE, 255):
            annotation = (*annotation[:2], _UNREADABLE)
        elif code == _LONG_STEP:  # 32 bits follow, the high half first
            time += int.from_bytes(
                content[2 * at + 2 : 2 * at + 4] + content[2 * at : 2 * at + 2], "little", signed=True
            )
            at += 2
        elif code < _LONG_STEP:  # the other codes only add details that are not needed
            if annotation:
                yield annotation
            if (code, number) == (0, 0):
                return
            time += number
            annotation = (time, code, "")
    raise EcgjaxError(f"{path} is truncated: it lacks the end mark. Copy or download it again.")


def _time_resolution(notes: list[str]) -> float | None:
    stated = (re.match(r"## time resolution: (\d{1,9}(?:\.\d*)?(?:e[-+]?\d\d?)?)", note) for note in notes)
    return next((float(match[1]) for match in stated if match), None)


def _own_symbols(notes: list[str]) -> dict[int, str]:
    """The codes that a file defines for itself."""
    symbols, defining = {}, False
    for note in notes:
        if note.startswith("## "):
            defining = note.startswith("## annotation type definitions")
        elif defining and (match := re.match(r"(\d+) (\S+)", note)):
            symbols[int(match[1])] = match[2]
    return symbols
