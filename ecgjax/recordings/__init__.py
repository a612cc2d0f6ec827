"""Read ECG files. Each format has a module, and each gives a `Recording`."""

from ecgjax.errors import EcgjaxError
from ecgjax.paths import PathLike, local_path
from ecgjax.recordings import limits
from ecgjax.recordings.arrays import read_matlab, read_numpy
from ecgjax.recordings.edf import read_edf
from ecgjax.recordings.recording import Recording, reading, with_rate
from ecgjax.recordings.table import read_table
from ecgjax.recordings.wfdb import header_of, read_wfdb
from ecgjax.recordings.xlsx import read_xlsx

__all__ = ["Recording", "read_recording"]


def read_recording(path: PathLike, *, fs: float | None = None, lead: str | None = None) -> Recording:
    """Read a WFDB, EDF, NumPy, MATLAB or Excel file, or a text table.

    `fs` gives the sampling rate where the file has none, and overrules the file with a warning.
    `lead` keeps only the channel of that name.
    """
    path = local_path(path)
    if fs is not None:
        limits.check_rate("--fs", fs)
    with reading(path):
        if header := header_of(path):
            return with_rate(read_wfdb(header, lead), fs, path)
        if not path.is_file():
            cause = "is a folder. Name the recordings in it" if path.is_dir() else "does not exist"
            raise EcgjaxError(f"{path} {cause}.")
        limits.check_file(path)
        if path.suffix.lower() in (".edf", ".bdf"):
            return with_rate(read_edf(path, lead), fs, path)
        readers = {".npy": read_numpy, ".npz": read_numpy, ".mat": read_matlab, ".xlsx": read_xlsx}
        return readers.get(path.suffix.lower(), read_table)(path).to_recording(path, fs, lead)
