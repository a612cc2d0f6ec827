"""The ISHNE format for Holter recordings, after Badilini 1998. The subject's fields are never read."""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.io.channels import Channel, recording_of
from ecgjax.io.recording import Recording

# The length, where the samples start, the number of leads, each lead's code and nV a count, and the rate.
_HEADER = struct.Struct("<14x I 4x I 130x h 12h 24x 12h 42x h")
_HEADER_BYTES = 522
_LEADS = dict(enumerate(["X", "Y", "Z", "I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"], 2))
_LEADS |= {17: "ES", 18: "AS", 19: "AI"}
_LEAD_FAULT = -32_768


def read_ishne(path: Path, lead: str | None = None) -> Recording:
    with path.open("rb") as file:
        stated, offset, count, *per_lead, fs = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size))
    if not 1 <= count <= 12 or offset < _HEADER_BYTES:
        raise EcgjaxError(f"{path} has no valid ISHNE header. Check that it is the right file.")
    held = (path.stat().st_size - offset) // (2 * count)
    # Programs disagree on what the length counts: the samples of one lead, those of all, or their bytes.
    length = held if stated in (0, held * count, held * count * 2) else stated
    if held < max(length, 1):
        raise EcgjaxError(
            f"{path} is truncated: it holds {max(held, 0):,} of the {stated:,} samples that its header announces. "
            "Copy or export it again."
        )
    counts = np.memmap(path, "<i2", "r", offset, (length, count))
    channels = [
        Channel(_name(code, number), fs, length, nanovolts * 1e-6 if nanovolts > 0 else None, partial(_read, column))
        for number, (column, code, nanovolts) in enumerate(zip(counts.T, per_lead, per_lead[12:], strict=False), 1)
    ]
    extra = [f"The {held - length:,} samples after the stated length were left out."] if held > length else []
    return recording_of(channels, lead, path, extra)


def _name(code: int, number: int) -> str:
    return _LEADS.get(code, f"ECG {number}")


def _read(counts: np.ndarray) -> np.ndarray:
    return np.where(counts == _LEAD_FAULT, np.float32(np.nan), counts)
