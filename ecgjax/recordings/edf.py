"""EDF, EDF+ and BDF files."""

import re
import warnings
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.recordings import limits
from ecgjax.recordings.clock import spread
from ecgjax.recordings.leads import channels_to_read, distinct, is_ecg, millivolts_per
from ecgjax.recordings.recording import Recording


def read_edf(path: Path, lead: str | None = None) -> Recording:
    """The lead asked for, or else the ECG channels. The header's patient fields are never read."""
    import edfio

    _check_header(path)
    with warnings.catch_warnings(action="ignore"):
        read = edfio.read_bdf if path.suffix.lower() == ".bdf" else edfio.read_edf
        edf = read(path, header_encoding="latin-1")
    if not edf.signals:
        raise EcgjaxError(f"{path} holds annotations but no signal.")
    names = distinct([signal.label for signal in edf.signals])
    channels = channels_to_read(names, [signal.sampling_frequency for signal in edf.signals], lead, path)
    channels = [i for i in channels if is_ecg(names[i])] or channels
    fs = float(edf.signals[channels[0]].sampling_frequency)
    per_record = edf.signals[channels[0]].samples_per_data_record
    limits.check_size(path, edf.num_data_records * per_record, len(channels), fs)

    # A micro sign written in UTF-8 reads as two characters in Latin-1.
    scales = [millivolts_per(edf.signals[i].physical_dimension.removeprefix("Â")) for i in channels]
    signal = np.empty((edf.num_data_records * per_record, len(channels)), np.float32)
    for column, (i, scale) in enumerate(zip(channels, scales, strict=True)):
        np.multiply(edf.signals[i].data, scale or 1, out=signal[:, column], casting="same_kind")
    if edf.reserved.endswith("+D"):
        starts = np.round(_record_onsets(path) * fs).astype(np.int64)
        signal = spread(signal, ((starts - starts[0])[:, None] + np.arange(per_record)).ravel(), fs, path)
    return Recording(signal, fs, tuple(names[i] for i in channels), all(scales))


def _layout(path: Path) -> tuple[int, list[bytes], list[int]]:
    """The announced number of data records, and each signal's label and bytes in one of them."""
    width = 3 if path.suffix.lower() == ".bdf" else 2
    with path.open("rb") as file:
        try:
            head = file.read(256)
            records, count = int(head[236:244]), int(head[252:256])
            limits.check_size(path, 0, count)
            table = file.read(256 * max(count, 0))
            sizes = [width * int(table[216 * count + 8 * i :][:8]) for i in range(count)]
        except ValueError:
            sizes = []
    if not sizes or min(sizes) < 1:
        raise EcgjaxError(f"{path} has no valid EDF header. Check that it is the right file.")
    return records, [table[16 * i :][:16] for i in range(count)], sizes


def _check_header(path: Path) -> None:
    records, _, sizes = _layout(path)
    held = (path.stat().st_size - 256 * (len(sizes) + 1)) // sum(sizes)
    if held < max(records, 1):  # a recorder that never closed its file leaves -1
        raise EcgjaxError(
            f"{path} is truncated: it holds {held:,} of the {records:,} data records that its header "
            "announces. Copy or export it again."
        )


def _record_onsets(path: Path) -> np.ndarray:
    """When each data record of a discontinuous file starts, in seconds. edfio keeps these to itself."""
    _, labels, sizes = _layout(path)
    offset = sum(sizes[: next(i for i, label in enumerate(labels) if b"Annotations" in label)])
    data = np.memmap(path, np.uint8, "r", offset=256 * (len(sizes) + 1))
    records = data[: len(data) // sum(sizes) * sum(sizes)].reshape(-1, sum(sizes))
    return np.array([float(re.split(b"\x14", row[offset : offset + 32].tobytes())[0]) for row in records])
