"""A `wfdb.Record`, as wfdb-python holds it in memory."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from ecgjax.errors import EcgjaxError, option
from ecgjax.io.channels import Channel, are_calibrated, channels_to_read
from ecgjax.io.leads import distinct, millivolts_per
from ecgjax.io.recording import NoRate, Recording

if TYPE_CHECKING:
    import wfdb


def is_wfdb_record(given: object) -> TypeGuard[wfdb.Record]:
    """Whoever has such a record has imported wfdb, so it need not be imported to ask."""
    library = sys.modules.get("wfdb")
    return isinstance(given, tuple(getattr(library, name, ()) for name in ("Record", "MultiRecord")))


def name_of(record: wfdb.Record) -> Path:
    """The record's name, as a file name for messages and results."""
    name = Path(str(record.record_name or "").replace("\\", "/")).name
    return Path(name if name.strip(".") else "record")


def read_wfdb_record(record: wfdb.Record, fs: float | None, lead: str | None) -> Recording:
    """The lead asked for, or else every signal at the rate of the ECG, as from the record's files."""
    name = name_of(record)
    signals, per_frame = _physical_signals(record)
    if not (rate := record.fs or fs):
        raise NoRate(f"the record {name} states no sampling rate. Pass it, as in {option('fs', 250)}.")
    names = distinct([own or "" for own in record.sig_name or [""] * len(signals)])
    units = [millivolts_per(unit or "mV") for unit in record.units or [""] * len(signals)]
    channels = [
        Channel.of(own, float(rate) * count, values, millivolts)
        for own, count, values, millivolts in zip(names, per_frame, signals, units, strict=True)
    ]
    taken = [channels[i] for i in channels_to_read(channels, lead, name)]
    signal = np.stack([channel.read() * (channel.millivolts or 1) for channel in taken], 1).astype(np.float32)
    signal[np.isinf(signal)] = np.nan
    return Recording(signal, taken[0].fs, tuple(channel.name for channel in taken), are_calibrated(taken))


def _physical_signals(record: Any) -> tuple[list[np.ndarray], list[int]]:
    """Each signal in its own unit, and how many samples it has in a frame."""
    if hasattr(record, "segments"):
        raise EcgjaxError(f"the record {name_of(record)} is in segments. Read it with wfdb.rdrecord(..., m2s=True).")
    if record.p_signal is not None or record.d_signal is not None:
        table = np.asarray(record.dac() if record.p_signal is None else record.p_signal)
        signals = list(table.reshape(len(table), -1).T)
        return signals, [1] * len(signals)
    if record.e_p_signal is not None or record.e_d_signal is not None:
        return record.dac(expanded=True) if record.e_p_signal is None else record.e_p_signal, record.samps_per_frame
    raise EcgjaxError(f"the record {name_of(record)} holds no samples. Read it with wfdb.rdrecord, not wfdb.rdheader.")
