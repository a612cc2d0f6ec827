"""`read_recording`, which hands a file to the reader of its format."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgjax.errors import EcgjaxError, option
from ecgjax.io import limits
from ecgjax.io.aecg import read_aecg
from ecgjax.io.arrays import LOADERS, read_arrays
from ecgjax.io.bids import read_sidecars
from ecgjax.io.biopac import read_biopac
from ecgjax.io.cardiosoft import read_cardiosoft
from ecgjax.io.columns import Columns
from ecgjax.io.derived_leads import can_be_derived, with_derived_leads
from ecgjax.io.dicom import read_dicom
from ecgjax.io.edf import read_edf
from ecgjax.io.files import reading
from ecgjax.io.formats import format_of, no_header
from ecgjax.io.ishne import read_ishne
from ecgjax.io.leads import NoLead, check_lead_name, find_lead
from ecgjax.io.muse import read_muse
from ecgjax.io.packed import PACKED, unpacked
from ecgjax.io.parquet import read_parquet
from ecgjax.io.paths import PathLike, local_path
from ecgjax.io.recording import Recording, with_rate
from ecgjax.io.table import read_table
from ecgjax.io.wfdb import header_of, read_wfdb
from ecgjax.io.wfdb.in_memory import is_wfdb_record, name_of, read_wfdb_record
from ecgjax.io.xlsx import read_xlsx

if TYPE_CHECKING:
    import wfdb

# These formats always state their rate, and say which channel is which.
_READERS: dict[str, Callable[[Path, str | None], Recording]] = {
    "aecg": read_aecg,
    "biopac": read_biopac,
    "cardiosoft": read_cardiosoft,
    "dicom": read_dicom,
    "edf": read_edf,
    "ishne": read_ishne,
    "muse": read_muse,
}
# These give columns, among which the times and the leads have yet to be found.
_TABLES: dict[str, Callable[[Path], Columns]] = {"parquet": read_parquet, "table": read_table, "xlsx": read_xlsx}


def read_recording(path: PathLike | wfdb.Record, *, fs: float | None = None, lead: str | None = None) -> Recording:
    """Read an ECG file of any format that docs/prediction.md lists. The file's content tells its format.

    Args:
        path: The file, or a `wfdb.Record` in memory.
        fs: The sampling rate in Hz, where the file states none. It overrules the file, with a warning.
        lead: The one channel to keep. A limb lead that the file lacks is derived from I and II.

    Returns:
        The `Recording`, in mV.

    Example:
        >>> np.savetxt("strip.csv", ecg, header="II [mV]", comments="")
        >>> recording = ecgjax.read_recording("strip.csv", fs=250)
        >>> recording.signal.shape, recording.leads
        ((2500, 1), ('II',))
    """
    return _loaded(open_recording(path, fs, lead), name_of(path) if is_wfdb_record(path) else local_path(path))


def open_recording(path: PathLike | wfdb.Record, fs: float | None, lead: str | None) -> Recording:
    """Open a recording as `read_recording` does, but leave a long WFDB or EDF signal in its file."""
    check_lead_name(lead)
    if fs is not None:
        limits.check_rate(option("fs"), fs)
    try:
        return _read_any(path, fs, lead)
    except NoLead:
        if lead is None or not can_be_derived(lead):
            raise
        whole = with_derived_leads(_read_any(path, fs, None), [lead])
        if (column := find_lead(whole.leads, lead)) is None:
            raise
        return replace(whole, signal=whole.signal[:, [column]], leads=(whole.leads[column],))


def _loaded(recording: Recording, path: Path) -> Recording:
    with reading(path):
        return replace(recording, signal=np.asarray(recording.signal))


def _read_any(given: Any, fs: float | None, lead: str | None) -> Recording:
    if not is_wfdb_record(given):
        return _read(local_path(given), fs, lead)
    with reading(name_of(given)):
        return with_rate(read_wfdb_record(given, fs, lead), fs, name_of(given))


def _read(path: Path, fs: float | None, lead: str | None) -> Recording:
    with reading(path):
        if header := header_of(path):
            return with_rate(read_wfdb(header, lead, in_pieces=True), fs, path)
        _require_file(path)
        kind = format_of(path)
        if preamble := read_sidecars(path):
            with unpacked(path) if kind in PACKED else nullcontext(path) as table:
                return read_table(table, path, preamble).to_recording(path, fs, lead)
        if kind in PACKED:
            with unpacked(path) as inner:
                return _loaded(_read(inner, fs, lead), path)
        if kind in _READERS:
            return with_rate(_READERS[kind](path, lead), fs, path)
        columns = read_arrays(LOADERS[kind](path), path, fs, lead) if kind in LOADERS else _TABLES[kind](path)
        return columns.to_recording(path, fs, lead)


def _require_file(path: Path) -> None:
    if path.is_dir():
        raise EcgjaxError(f"{path} is a folder. Name the recordings in it.")
    if not path.is_file():
        signal_file = path.with_suffix(".dat") if path.suffix.lower() == ".hea" else Path(f"{path}.dat")
        raise no_header(signal_file) if signal_file.is_file() else EcgjaxError(f"{path} does not exist.")
    limits.check_file(path)
