"""The counts in a WFDB signal file, in each format of the manual page signal(5)."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io.integers import little_endian_24, signed
from ecgjax.io.wfdb.header import Signal

NULL_FORMAT = 0
# A multiple of so many frames starts on a whole group of bytes in every format.
WHOLE_GROUPS = 6
_DIFFERENCES = 8
_FLAC_BITS = {508: 8, 516: 16, 524: 24}
# Counts are decoded so many at a time, which bounds the memory that a long record needs.
_PIECE = 1 << 21


class _Packing(NamedTuple):
    """A group of `size` bytes holds `samples` counts of so many `bits`."""

    bits: int
    size: int
    samples: int
    decode: Callable[[np.ndarray], np.ndarray]


def _format_212(raw: np.ndarray) -> np.ndarray:
    first, shared, second = raw.reshape(-1, 3).astype(np.int32).T
    return signed(np.stack([first | shared << 8, second | shared >> 4 << 8], 1), 12)


def _format_310(raw: np.ndarray) -> np.ndarray:
    first, second = raw.view("<u2").reshape(-1, 2).astype(np.int32).T
    return signed(np.stack([first >> 1, second >> 1, first >> 11 | second >> 11 << 5], 1), 10)


def _format_311(raw: np.ndarray) -> np.ndarray:
    word = raw.view("<i4")
    return signed(np.stack([word, word >> 10, word >> 20], 1), 10)


_PACKINGS = {
    8: _Packing(8, 1, 1, lambda raw: raw.view(np.int8)),
    16: _Packing(16, 2, 1, lambda raw: raw.view("<i2")),
    24: _Packing(24, 3, 1, little_endian_24),
    32: _Packing(32, 4, 1, lambda raw: raw.view("<i4")),
    61: _Packing(16, 2, 1, lambda raw: raw.view(">i2")),
    80: _Packing(8, 1, 1, lambda raw: raw.astype(np.int32) - 128),
    160: _Packing(16, 2, 1, lambda raw: raw.view("<u2").astype(np.int32) - 32_768),
    212: _Packing(12, 3, 2, _format_212),
    310: _Packing(10, 4, 3, _format_310),
    311: _Packing(10, 4, 3, _format_311),
}


def invalid_count(signal: Signal) -> int | None:
    """The count that marks a missing sample: the lowest that the format holds."""
    bits = _FLAC_BITS.get(signal.format) or _PACKINGS[signal.format].bits
    return None if signal.format == _DIFFERENCES else -(1 << (bits - 1))


def frames_held(path: Path, signals: list[Signal]) -> int:
    """How many whole frames of its `signals` a file holds."""
    first = signals[0]
    if any(signal.format != first.format for signal in signals) or first.format not in (*_PACKINGS, *_FLAC_BITS):
        formats = " and ".join(sorted({str(signal.format) for signal in signals}))
        raise EcgjaxError(f"{path} is said to be in format {formats}, which WFDB does not define. Check its header.")
    if first.format in _FLAC_BITS:
        import soundfile

        with path.open("rb") as file:
            return max(soundfile.info(file).frames - first.byte_offset, 0) // first.per_frame
    packing = _PACKINGS[first.format]
    samples = max(path.stat().st_size - first.byte_offset, 0) * packing.samples // packing.size
    return samples // sum(signal.per_frame for signal in signals)


def can_be_sought(signal: Signal) -> bool:
    """Whether a piece of its file can be read without all that comes before."""
    return signal.format != _DIFFERENCES


def counts_in_pieces(path: Path, signals: list[Signal], first: int, stop: int) -> Iterator[np.ndarray]:
    """Frames of a file, in pieces of `[frames, columns]`. A signal has `per_frame` columns in a row.

    `first` is a multiple of `WHOLE_GROUPS`.
    """
    step = WHOLE_GROUPS * max(1, _PIECE // (WHOLE_GROUPS * sum(signal.per_frame for signal in signals)))
    sizes = (min(step, stop - start) for start in range(first, stop, step))
    decode = _flac if signals[0].format in _FLAC_BITS else _packed
    per_frame = [signal.per_frame for signal in signals]
    last = [signal.first_count for signal in signals]
    for counts in decode(path, signals, first, sizes):
        if signals[0].format == _DIFFERENCES:
            each = zip(last, np.split(counts, np.cumsum(per_frame)[:-1], 1), strict=True)
            sums = [start + np.cumsum(steps, dtype=np.int64).reshape(steps.shape) for start, steps in each]
            counts, last = np.hstack(sums), [values[-1, -1] for values in sums]
        yield counts


def _packed(path: Path, signals: list[Signal], first: int, sizes: Iterator[int]) -> Iterator[np.ndarray]:
    packing, columns = _PACKINGS[signals[0].format], sum(signal.per_frame for signal in signals)
    with path.open("rb") as file:
        file.seek(signals[0].byte_offset + first * columns // packing.samples * packing.size)
        for frames in sizes:
            samples = frames * columns
            size = -(-samples // packing.samples) * packing.size
            raw = np.frombuffer(file.read(size).ljust(size, b"\0"), np.uint8)  # the last group may be short
            yield packing.decode(raw).ravel()[:samples].reshape(frames, -1)


def _flac(path: Path, signals: list[Signal], first: int, sizes: Iterator[int]) -> Iterator[np.ndarray]:
    import soundfile

    with path.open("rb") as file, soundfile.SoundFile(file) as stream:
        bits = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}.get(stream.subtype)
        if bits is None or stream.channels != len(signals) or len({signal.per_frame for signal in signals}) > 1:
            raise EcgjaxError(f"{path} does not hold the {len(signals)} compressed signals that its header describes.")
        stream.seek(signals[0].byte_offset + first * signals[0].per_frame)  # here it counts samples
        for frames in sizes:
            counts = stream.read(frames * signals[0].per_frame, "int32", always_2d=True)
            if len(counts) < frames * signals[0].per_frame:
                raise EcgjaxError(f"{path} is truncated. Copy or download it again.")
            yield counts.reshape(frames, -1, len(signals)).swapaxes(1, 2).reshape(frames, -1) >> (32 - bits)
