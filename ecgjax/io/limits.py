"""The largest input that ecgjax takes. Readers check what a header claims before they allocate."""

from pathlib import Path

from ecgjax.errors import EcgjaxError

MAX_DAYS = 60
MAX_CHANNELS = 512
MAX_VALUES = 8_000_000_000
MAX_FILE_BYTES = 64 << 30
MAX_TEXT_BYTES = 1 << 30  # of a text file that is parsed whole, in memory
MAX_PACKING, ALWAYS_UNPACKED_BYTES = 200, 256 << 20
MIN_RATE, MAX_RATE = 20, 20_000


def check_file(path: Path) -> None:
    size = path.stat().st_size
    if size == 0:
        raise EcgjaxError(f"{path} is empty.")
    if size > MAX_FILE_BYTES:
        raise EcgjaxError(f"{path} is over the limit of {MAX_FILE_BYTES >> 30} GiB. Split it.")


def check_rate(where: Path | str, fs: float) -> None:
    if not MIN_RATE <= fs <= MAX_RATE:
        hint = " It may be a heart-rate export; export the ECG itself." if 0 < fs < 5 else ""
        raise EcgjaxError(
            f"{where} gives a sampling rate of {fs:.4g} Hz; an ECG needs {MIN_RATE} to {MAX_RATE:,} Hz.{hint}"
        )


def check_size(path: Path, samples: float, channels: int, fs: float = MAX_RATE) -> None:
    if channels > MAX_CHANNELS:
        raise EcgjaxError(f"{path} has {channels:,} channels; the limit is {MAX_CHANNELS}.")
    if samples > MAX_DAYS * 86_400 * fs:
        days = samples / fs / 86_400
        raise EcgjaxError(f"{path} would last {days:,.0f} days; the limit is {MAX_DAYS}. Check or split it.")
    if samples * channels > MAX_VALUES:
        raise EcgjaxError(f"{path} would hold more than the limit of {MAX_VALUES:,} values. Check or split it.")


def check_gaps(path: Path, recorded: int, length: int) -> None:
    """A small file must not claim the memory of a long recording, by gaps between its `recorded` samples."""
    if is_mostly_gaps(recorded, length):
        raise EcgjaxError(f"{path} has {recorded:,} samples, but would be {length:,} long with its gaps. Split it.")


def is_mostly_gaps(recorded: int, length: int) -> bool:
    return length > max(100 * recorded, 10_000_000)


def check_unpacked(path: Path, size: int) -> None:
    """Refuse a file that unpacks to `size` bytes, if that is more than any real recording would."""
    if size > MAX_FILE_BYTES:
        raise EcgjaxError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES >> 30} GiB. Split it.")
    if size > max(ALWAYS_UNPACKED_BYTES, MAX_PACKING * path.stat().st_size):
        raise EcgjaxError(
            f"{path} unpacks to more than the limit of {MAX_PACKING} times its size. If it is sound, store it unpacked."
        )
