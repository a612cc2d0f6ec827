"""EDF, EDF+ and BDF files, after Kemp et al. 1992 and Kemp and Olivan 2003. The patient fields are never read."""

import math
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits
from ecgjax.io.channels import Channel, recording_of
from ecgjax.io.clock import spread
from ecgjax.io.integers import little_endian_24
from ecgjax.io.leads import millivolts_per
from ecgjax.io.recording import Recording

# The width of each field of a signal. The header gives one field for all signals, then the next.
_FIELDS = {"label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8}
_FIELDS |= {"digital_min": 8, "digital_max": 8, "filters": 80, "samples": 8}
_PIECE = 1 << 21


@dataclass(frozen=True)
class _Header:
    """`records` is -1 where a recorder never closed its file. `width` is the bytes of a sample."""

    records: int
    record_seconds: float
    has_gaps: bool
    width: int
    signals: list[dict[str, str]]
    samples: list[int]


def read_edf(path: Path, lead: str | None = None) -> Recording:
    header = _read_header(path)
    records, warnings = _data_records(path, header)
    edges = np.cumsum([0, *header.samples]) * header.width
    channels, annotations = [], []
    for fields, start, stop in zip(header.signals, edges, edges[1:], strict=False):
        if start < stop and re.fullmatch(r"[EB]DF Annotations", fields["label"]):
            annotations.append(records[:, start:stop])
        elif start < stop and header.record_seconds:
            channels.append(_channel(fields, records[:, start:stop], header))
    if not channels:
        raise EcgjaxError(f"{path} holds annotations but no signal.")
    recording = recording_of(channels, lead, path, warnings)
    if not header.has_gaps:
        return recording
    places = _places(_onsets(annotations, header, path), len(recording.signal) // len(records), recording.fs)
    return replace(recording, signal=spread(recording.signal, places, recording.fs, path))


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        head = file.read(256)
        try:
            records, seconds, count = int(_text(head[236:244])), _number(_text(head[244:252])), int(_text(head[252:]))
            limits.check_size(path, 0, count)
            signals: list[dict[str, str]] = [{} for _ in range(count)]
            for name, width in _FIELDS.items():
                for fields in signals:
                    fields[name] = _text(file.read(width))
            samples = [int(fields["samples"]) for fields in signals]
        except ValueError:
            samples = []
    if not any(samples) or min(samples) < 0 or not 0 <= seconds < math.inf:
        raise EcgjaxError(f"{path} has no valid EDF header. Check that it is the right file.")
    return _Header(records, seconds, head[195:197] == b"+D", 3 if head[0] == 0xFF else 2, signals, samples)


def _data_records(path: Path, header: _Header) -> tuple[np.ndarray, list[str]]:
    """`[records, bytes]`, mapped from the file, and a warning if more bytes follow."""
    offset, size = 256 * (len(header.signals) + 1), sum(header.samples) * header.width
    available = path.stat().st_size - offset
    count = header.records if header.records > 0 else available // size
    if available < max(count, 1) * size:
        raise EcgjaxError(
            f"{path} is truncated: it holds {max(available // size, 0):,} of the {max(count, 1):,} data records that "
            "its header announces. Copy or export it again."
        )
    extra = available - count * size
    warnings = [f"The {extra:,} bytes after the file's {count:,} data records were left out."] if extra else []
    return np.memmap(path, np.uint8, "r", offset, (count, size)), warnings


def _channel(fields: dict[str, str], records: np.ndarray, header: _Header) -> Channel:
    low, high, digital_low, digital_high = (
        _number(fields[f"{kind}_{end}"]) for kind in ("physical", "digital") for end in ("min", "max")
    )
    gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0.0
    offset, millivolts, warning = low - gain * digital_low, millivolts_per(fields["unit"]), ""
    if not gain or not math.isfinite(gain + offset):
        gain, offset, millivolts = 1.0, 0.0, None
        warning = f"The header gives {fields['label']} no valid range, so its values are raw counts."
    samples = records.shape[1] // header.width
    read = partial(_samples, records, header.width, gain, offset)
    fs = round(samples / header.record_seconds, 9)
    return Channel(fields["label"], fs, len(records) * samples, millivolts, read, warning)


def _samples(records: np.ndarray, width: int, gain: float, offset: float) -> np.ndarray:
    values = np.empty((len(records), records.shape[1] // width), np.float32)
    step = max(1, _PIECE // records.shape[1])
    for start in range(0, len(records), step):
        raw = records[start : start + step].flatten()
        counts = little_endian_24(raw) if width == 3 else raw.view("<i2")
        values[start : start + step] = counts.reshape(-1, values.shape[1]) * gain + offset
    return values.ravel()


def _onsets(annotations: list[np.ndarray], header: _Header, path: Path) -> np.ndarray:
    """When each data record starts, in seconds. The first annotation of each says so."""
    stamps = [row[:64].tobytes().partition(b"\x14")[0] for row in annotations[0]] if annotations else [b""]
    onsets = np.array([_number(_text(stamp)) for stamp in stamps])
    if not np.isfinite(onsets).all() or (np.diff(onsets) < header.record_seconds / 2).any():
        raise EcgjaxError(f"{path} is marked as having gaps, but the times of its data records are missing or overlap.")
    limits.check_size(path, onsets[-1] - onsets[0], 1, fs=1)
    return onsets - onsets[0]


def _places(onsets: np.ndarray, samples: int, fs: float) -> np.ndarray:
    """The place of each sample, for data records of so many `samples`. Rounding never makes two overlap."""
    lost = np.round(onsets * fs).astype(np.int64) - np.arange(len(onsets)) * samples
    return np.repeat(np.maximum.accumulate(lost), samples) + np.arange(len(onsets) * samples)


def _text(field: bytes) -> str:
    """The format asks for ASCII, but a micro sign comes in UTF-8 or in Latin-1."""
    try:
        return field.decode().strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
