"""Choose the ECG among the channels of a file, which may each have their own rate, unit and length."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io import limits
from ecgjax.io.ecg_likeness import ecg_likeness, likeliest
from ecgjax.io.leads import distinct, is_ecg, is_other, require_lead
from ecgjax.io.recording import Recording
from ecgjax.io.stored_signal import stored


@dataclass(frozen=True, eq=False)
class Channel:
    """`read` gives the `length` samples in the file's unit, which is `millivolts` mV if it is a voltage at all.

    It may give a `StoredSignal`, and a long recording of such channels then stays in its file.
    """

    name: str
    fs: float
    length: int
    millivolts: float | None
    read: Callable[[], np.ndarray]
    warning: str = ""

    @classmethod
    def of(cls, name: str, fs: float, values: np.ndarray, millivolts: float | None) -> "Channel":
        return cls(name, fs, len(values), millivolts, lambda: values)


def recording_of(channels: Sequence[Channel], lead: str | None, path: Path, warnings: Sequence[str] = ()) -> Recording:
    """The lead asked for, or else the ECG channels that have the rate and length of the first."""
    if not channels:
        raise EcgjaxError(f"{path} holds no signal.")
    limits.check_size(path, 0, len(channels))
    names = distinct([channel.name for channel in channels])
    for channel in channels:  # before any is read to see what it looks like
        limits.check_size(path, channel.length, 1)
    chosen = channels_to_read(channels, lead, path)
    chosen = [i for i in chosen if is_ecg(names[i])] or chosen
    taken, first = [channels[i] for i in chosen], channels[chosen[0]]
    limits.check_rate(path, first.fs)
    limits.check_size(path, first.length, len(taken), first.fs)
    each = [channel.read() for channel in taken]

    def piece(start: int, stop: int, columns: Sequence[int]) -> np.ndarray:
        signal = np.empty((stop - start, len(columns)), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for own, column in zip(signal.T, columns, strict=True):
                np.multiply(each[column][start:stop], taken[column].millivolts or 1.0, out=own, casting="same_kind")
        signal[np.isinf(signal)] = np.nan
        return signal

    signal = stored(piece, first.length, len(taken))
    warnings = [*warnings, *(channel.warning for channel in taken if channel.warning)]
    return Recording(signal, float(first.fs), tuple(names[i] for i in chosen), are_calibrated(taken), tuple(warnings))


def channels_to_read(channels: Sequence[Channel], lead: str | None, path: Path) -> list[int]:
    """The lead asked for, or else every channel that has the rate and length of the ECG."""
    names = distinct([channel.name for channel in channels])
    if lead is not None:
        return [require_lead(names, lead, path)]
    shapes = [(channel.fs, channel.length) for channel in channels]
    ecg = next((i for i, name in enumerate(names) if is_ecg(name)), None)
    if ecg is None:
        possible = [i for i, name in enumerate(names) if not is_other(name)] or list(range(len(names)))
        if len({shapes[i] for i in possible}) > 1:
            scores = [ecg_likeness(channels[i].read(), channels[i].fs) for i in possible]
            possible = [possible[i] for i in likeliest(scores)]
        ecg = max(possible, key=lambda i: shapes[i])
    return [i for i, shape in enumerate(shapes) if shape == shapes[ecg]]


def are_calibrated(channels: Sequence[Channel]) -> bool:
    """Whether each channel that may be taken for the ECG has a unit of voltage."""
    named = [channel for channel in channels if is_ecg(channel.name)]
    possible = named or [channel for channel in channels if not is_other(channel.name)] or channels
    return all(channel.millivolts for channel in possible)
