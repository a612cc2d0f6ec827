"""EDF, EDF+ and BDF files, after Kemp et al. 1992 and Kemp and Olivan 2003. The patient fields are never read."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits
from ecgjax.io.channels import Channel, recording_of
from ecgjax.io.clock import check_jumps
from ecgjax.io.files import reading
from ecgjax.io.integers import little_endian_24
from ecgjax.io.leads import millivolts_per
from ecgjax.io.recording import Recording
from ecgjax.io.stored_signal import StoredSignal, stored

# The width of each field of a signal. The header gives one field for all signals, then the next.
_FIELDS = {"label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8}
_FIELDS |= {"digital_min": 8, "digital_max": 8, "filters": 80, "samples": 8}
_PIECE, _STAMP_BYTES = 1 << 23, 64


@dataclass(frozen=True)
class _Header:
    """`records` is -1 where a recorder never closed its file. `width` is the bytes of a sample."""

    records: int
    record_seconds: float
    has_gaps: bool
    width: int
    signals: list[dict[str, str]]
    samples: list[int]


@dataclass(frozen=True)
class _Records:
    """A file's `count` data records of `size` bytes, from its byte `offset` on."""

    path: Path
    offset: int
    count: int
    size: int

    def bytes(self, first: int, stop: int, within: slice) -> Iterator[np.ndarray]:
        """The bytes `within` each of these records, as `[records, bytes]` for some records at a time."""
        step = max(1, _PIECE // self.size)
        for start in range(first, stop, step):
            with reading(self.path):
                shape, offset = (min(step, stop - start), self.size), self.offset + start * self.size
                yield np.array(np.memmap(self.path, np.uint8, "r", offset, shape)[:, within])


def read_edf(path: Path, lead: str | None = None) -> Recording:
    """A long signal stays in the file."""
    header = _read_header(path)
    records, warnings = _data_records(path, header)
    edges = np.cumsum([0, *header.samples]) * header.width
    channels, annotations = [], []
    for fields, start, stop in zip(header.signals, edges, edges[1:], strict=False):
        if start < stop and re.fullmatch(r"[EB]DF Annotations", fields["label"]):
            annotations.append(slice(start, min(stop, start + _STAMP_BYTES)))
        elif start < stop and header.record_seconds:
            channels.append(_channel(fields, records, slice(start, stop), header))
    if not channels:
        raise EcgjaxError(f"{path} holds annotations but no signal.")
    recording = recording_of(channels, lead, path, warnings)
    if not header.has_gaps:
        return recording
    return replace(recording, signal=_with_gaps(recording, _onsets(records, annotations, header), path))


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


def _data_records(path: Path, header: _Header) -> tuple[_Records, list[str]]:
    """The records that the header counts, and further ones that hold signal, since its count may be stale."""
    offset, size = 256 * (len(header.signals) + 1), sum(header.samples) * header.width
    available = path.stat().st_size - offset
    count = header.records if header.records > 0 else available // size
    if available < max(count, 1) * size:
        raise EcgjaxError(
            f"{path} is truncated: it holds {max(available // size, 0):,} of the {max(count, 1):,} data records that "
            "its header announces. Copy or export it again."
        )
    surplus = _Records(path, offset, available // size, size).bytes(count, available // size, slice(None))
    has_signal = np.concatenate([[True], *(np.ptp(some, axis=1) > 0 for some in surplus)])
    further, warnings = int(np.flatnonzero(has_signal)[-1]), []
    if further:
        warnings.append(f"The header counts {count:,} data records, but all {count + further:,} with signal were read.")
    if extra := available - (count := count + further) * size:
        warnings.append(f"The {extra:,} bytes after the file's {count:,} data records were left out.")
    return _Records(path, offset, count, size), warnings


def _channel(fields: dict[str, str], records: _Records, within: slice, header: _Header) -> Channel:
    low, high, digital_low, digital_high = (
        _number(fields[f"{kind}_{end}"]) for kind in ("physical", "digital") for end in ("min", "max")
    )
    gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0.0
    offset, millivolts, warning = low - gain * digital_low, millivolts_per(fields["unit"]), ""
    if not gain or not math.isfinite(gain + offset):
        gain, offset, millivolts = 1.0, 0.0, None
        warning = f"The header gives {fields['label']} no valid range, so its values are raw counts."
    samples = int(within.stop - within.start) // header.width

    def read(start: int, stop: int, _: Sequence[int]) -> np.ndarray:
        first, values = start // samples, [np.empty(0, np.float32)]
        for raw in records.bytes(first, -(-stop // samples), within):
            counts = little_endian_24(raw.ravel()) if header.width == 3 else raw.ravel().view("<i2")
            values.append((counts * gain + offset).astype(np.float32))
        return np.concatenate(values)[start - first * samples : stop - first * samples, None]

    signal = StoredSignal(read, records.count * samples, np.arange(1))[:, 0]
    fs = round(samples / header.record_seconds, 9)
    return Channel(fields["label"], fs, len(signal), millivolts, lambda: signal, warning)


def _onsets(records: _Records, annotations: list[slice], header: _Header) -> np.ndarray:
    """Read when each data record starts, in seconds, from the record's first annotation."""
    rows = (row for within in annotations[:1] for some in records.bytes(0, records.count, within) for row in some)
    onsets = np.array([_number(_text(row.tobytes().partition(b"\x14")[0])) for row in rows] or [math.nan])
    if not np.isfinite(onsets).all() or (np.diff(onsets) < header.record_seconds / 2).any():
        raise EcgjaxError(
            f"{records.path} is marked as having gaps, but the times of its data records are missing or overlap."
        )
    limits.check_size(records.path, onsets[-1] - onsets[0], 1, fs=1)
    return onsets - onsets[0]


def _with_gaps(recording: Recording, onsets: np.ndarray, path: Path) -> np.ndarray:
    """The signal with each data record at its time, and NaN between. Rounding never makes two overlap."""
    signal, samples = recording.signal, len(recording.signal) // len(onsets)
    in_file = np.arange(len(onsets)) * samples
    starts = in_file + np.maximum.accumulate(np.round(onsets * recording.fs).astype(np.int64) - in_file)
    length, jumps = int(starts[-1]) + samples, np.diff(starts) - samples + 1
    if length == len(signal):
        return signal
    check_jumps(signal, length, jumps.max(), (jumps.argmax() + 1) * samples, recording.fs, path)

    def read(start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
        first, last = np.searchsorted(starts + samples, start, "right"), np.searchsorted(starts, stop)
        places = (starts[first:last, None] - start + np.arange(samples)).ravel()
        inside, piece = (places >= 0) & (places < stop - start), np.full((stop - start, len(columns)), np.nan, "f4")
        piece[places[inside]] = signal[first * samples : last * samples, list(columns)][inside]
        return piece

    return stored(read, length, signal.shape[1])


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
