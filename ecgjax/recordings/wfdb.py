"""WFDB records and their annotations."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.recordings import limits
from ecgjax.recordings.leads import channels_to_read, distinct, is_ecg, millivolts_per
from ecgjax.recordings.recording import Recording, reading
from ecgjax.text import encoding_of, read_text

_BYTES_A_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "212": 3 / 2, "310": 4 / 3, "311": 4 / 3}
_BYTES_A_SAMPLE |= {"24": 3, "32": 4}
# wfdb needs several times the memory of what it returns, so long records are read in pieces.
_PIECE = 1 << 21
_BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?!")


@dataclass(frozen=True, eq=False)
class Annotations:
    """Beats and flutter waves, and `[spans, 2]` of ventricular flutter, in samples."""

    samples: np.ndarray
    symbols: np.ndarray
    flutter: np.ndarray


def header_of(path: Path) -> Path | None:
    """The header of the WFDB record that `path` names, or None where it names another kind of file."""
    suffix = path.suffix.lower()
    if suffix == ".hea" and path.is_file():
        return path
    if suffix in (".dat", ".mat") and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    if path.name and not path.is_file() and (named := path.with_name(f"{path.name}.hea")).is_file():
        return named
    signal = path.with_suffix(".dat") if suffix in (".hea", ".dat") else Path(f"{path}.dat")
    if signal.is_file() and (not path.exists() or (path == signal and not _is_text(path))):
        raise EcgjaxError(f"{signal} has no header {signal.stem}.hea beside it. A WFDB record needs both files.")
    return None


def read_wfdb(header: Path, lead: str | None = None) -> Recording:
    import wfdb

    name = str(header.absolute().with_suffix(""))
    with reading(header):
        layout, frames = _checked_layout(header)
        leads, per_frame = distinct(layout.sig_name), [count or 1 for count in layout.samps_per_frame]
        channels = channels_to_read(leads, per_frame, lead, header)
        repeat = per_frame[channels[0]]
        limits.check_size(header, frames * repeat, len(channels), layout.fs * repeat)
        signal = np.empty((frames * repeat, len(channels)), np.float32)
        # wfdb can seek only where the header gives the length.
        seekable = frames > _PIECE and bool(wfdb.rdheader(name).sig_len)
        piece = _PIECE if seekable else frames
        for start in range(0, frames, piece):
            stop = min(start + piece, frames)
            record = wfdb.rdrecord(
                name, start, stop if seekable else None, channels, smooth_frames=repeat == 1, return_res=32
            )
            values = record.p_signal if repeat == 1 else np.stack(record.e_p_signal, 1)
            signal[start * repeat : stop * repeat] = values
    # wfdb drops every character outside ASCII, which turns microvolts into volts.
    micro = re.search("/[\u00b5\u03bc]V", read_text(header, 64 << 20))
    units = ["uV" if micro and layout.units[i] == "V" else layout.units[i] or "mV" for i in channels]
    scales = [millivolts_per(unit) for unit in units]
    signal *= np.array([scale or 1 for scale in scales], np.float32)
    names = tuple(leads[i] for i in channels)
    calibrated = any(scales) and all(scale or not is_ecg(n) for scale, n in zip(scales, names, strict=True))
    return Recording(signal, float(layout.fs * repeat), names, calibrated)


def read_annotations(header: Path, annotator: str, fs: float) -> Annotations:
    """The annotations beside a header, in samples at `fs`."""
    import wfdb

    path = header.with_suffix(f".{annotator}")
    if not path.is_file():
        raise EcgjaxError(f"{path} is missing. Set data.annotator if the annotation files end otherwise.")
    with reading(path):
        if not path.read_bytes().endswith(b"\0\0"):
            raise EcgjaxError(f"{path} is truncated: it lacks the end mark. Copy or download it again.")
        marks = wfdb.rdann(str(header.absolute().with_suffix("")), annotator)
    samples = np.round(marks.sample * (fs / (marks.fs or fs))).astype(np.int64)
    order = np.argsort(samples, kind="stable")
    samples, symbols = samples[order], np.array(marks.symbol, dtype=str)[order]
    ends = np.append(samples[symbols == "]"], np.iinfo(np.int64).max)
    starts = samples[symbols == "["]
    beats = np.isin(symbols, _BEAT_SYMBOLS)
    flutter = np.stack([starts, ends[np.searchsorted(ends, starts)]], 1)
    return Annotations(samples[beats], symbols[beats], flutter)


def _is_text(path: Path) -> bool:
    try:
        with path.open(encoding=encoding_of(path), errors="replace") as file:
            head = file.read(4096)
    except EcgjaxError:
        return False
    return head.count("\n") > 2 and sum(c.isdigit() or c in ".,;- \t\n" for c in head) > len(head) / 2


def _checked_layout(header: Path) -> tuple[Any, int]:
    """The header that describes the signals, and the record's frames, once the files are seen to hold them."""
    import wfdb

    limits.check_file(header)
    if header.stat().st_size > 64 << 20 or encoding_of(header).startswith(("utf-16", "utf-32")):
        raise EcgjaxError(f"{header} is not a WFDB header, which is a short ASCII file.")
    record = wfdb.rdheader(str(header.absolute().with_suffix("")))
    if not record.n_sig or not record.fs > 0:
        raise EcgjaxError(f"{header} describes no signal, or no sampling rate.")
    limits.check_size(header, record.sig_len or 0, record.n_sig, record.fs)
    if not isinstance(record, wfdb.MultiRecord):
        return record, _frames_on_disk(header, record)
    segments = []
    for name, length in zip(record.seg_name, record.seg_len, strict=True):
        if name != "~":
            path = header.with_name(f"{name}.hea")
            if not path.is_file():
                raise EcgjaxError(f"{header} names the segment {path.name}, which is missing.")
            segments.append(wfdb.rdheader(str(path.absolute().with_suffix(""))))
            if length and _frames_on_disk(path, segments[-1]) < length:
                raise EcgjaxError(f"{path} is shorter than {header.name} says.")
    return segments[0], int(sum(record.seg_len))


def _frames_on_disk(header: Path, record: Any) -> int:
    if len(record.file_name or ()) != record.n_sig:
        raise EcgjaxError(f"{header} announces {record.n_sig} signals, but describes another number.")
    held = []
    for name in dict.fromkeys(record.file_name):
        path = header.with_name(name)
        if not path.is_file():
            raise EcgjaxError(f"{header} names the signal file {name}, which is missing.")
        signals = [i for i in range(record.n_sig) if record.file_name[i] == name]
        if width := _BYTES_A_SAMPLE.get(record.fmt[signals[0]]):  # compressed formats have no fixed width
            frame = width * sum(record.samps_per_frame[i] or 1 for i in signals)
            held.append(int((path.stat().st_size - (record.byte_offset[signals[0]] or 0)) / frame + 1e-6))
            if held[-1] < (record.sig_len or 1):
                raise EcgjaxError(
                    f"{path} is truncated: it holds {max(held[-1], 0):,} of the {record.sig_len or 1:,} "
                    f"samples that {header.name} announces. Copy or download it again."
                )
    return int(record.sig_len or min(held))
