"""Know a file's format by its first bytes, since endings are often missing or wrong."""

import re
import zipfile
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.io.text import encoding_of

_HEAD_BYTES = 4096
_SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "npy": rb"\x93NUMPY",
    "matlab": rb".{124}(\0[\x01\x02]IM|[\x01\x02]\0MI)",
    "hdf5": rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n",
    "dicom": rb".{128}DICM",
    "ishne": rb"ISHNE1\.0",
    "parquet": rb"PAR1\x15",
    "edf": rb"(0 {7}|\xffBIOSEMI)[^\n]{176}[\d \0]{8}[^\n]{60}[\d \0]{4}",
}
# Formats that are known, and not read.
_OTHERS = {
    "an SCP-ECG file": rb".{16}SCPECG",
    "a BrainVision header or marker file": rb"(\xef\xbb\xbf)?Brain ?Vision (Core |Data Exchange|V-Amp Data)",
    "an MFER file": rb"@ MFR ",
    "a GDF file": rb"GDF \d\.\d",
    "an AliveCor ATC file": rb"ALIVE\0",
    "an XDF file": rb"XDF:",
    "a LabVIEW TDMS file": rb"TDSm",
    "a Garmin FIT file": rb"[\x0c\x0e].{7}\.FIT",
    "a WAV sound file": rb"RIFF.{4}WAVE",
    "an Arrow or Feather file": rb"ARROW1\0",
    "an SQLite database": rb"SQLite format 3\0",
    "an Excel 97 workbook, or one with a password": rb"\xd0\xcf\x11\xe0",
    "an OpenDocument file": rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis",
    "a Python pickle, which could run code": rb"\x80[\x04\x05]\x95",
    "a PDF document": rb"%PDF-",
    "a picture": rb"\x89PNG\r\n|\xff\xd8\xff[\xdb\xe0\xe1\xee]|GIF8[79]a",
    "a tar, 7z, RAR or Zstandard archive": rb".{257}ustar[\0 ]|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
}
_XML = {"RestingECG": "muse", "AnnotatedECG": "aecg", "CardiologyXML": "cardiosoft"}
_OTHER_XML = {
    "restingecgdata": "Philips XML",
    "sapphire": "GE Sapphire XML",
    "SchillerEDI": "Schiller XML",
    "HealthData": "the index of an Apple Health export, whose ECGs are in the folder electrocardiograms",
}
# For files whose first bytes do not tell: MATLAB 4, DICOM without its preamble, or a damaged header.
_ENDINGS = {".mat": "matlab", ".dcm": "dicom", ".edf": "edf", ".bdf": "edf", ".acq": "biopac"}
_OTHER_ENDINGS = {".eeg": "a BrainVision or Nihon Kohden data file", ".fdt": "an EEGLAB .fdt data file"}
_MATLAB_4 = rb"[\x00\x0a\x14\x1e\x28\x32]\0{3}.{8}[\0\x01]\0{3}[\x02-\x40]\0{3}[A-Za-z]\w*\0"
_BIOPAC = rb"..([\x1e-\xc8]\0{3}...\0[\x01-\x7f]\0|\0{3}[\x1e-\xc8]\0...\0[\x01-\x7f])"


def format_of(path: Path) -> str:
    """The name of a format that ecgjax reads. Any other is an error, which names it if it is known."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if other := _first_match(_OTHERS, head):
        raise _not_read(path, other)
    if name := _first_match(_SIGNATURES, head):
        return _kind_of_zip(path) if name == "zip" else name
    if (text := _as_text(path)) is not None:
        return _kind_of_text(text, path)
    if path.suffix.lower() == ".dat":
        raise no_header(path)
    if path.suffix.lower() in _OTHER_ENDINGS:
        raise _not_read(path, _OTHER_ENDINGS[path.suffix.lower()])
    if name := _ENDINGS.get(path.suffix.lower()) or _first_match({"matlab": _MATLAB_4, "biopac": _BIOPAC}, head):
        return name
    raise EcgjaxError(f"{path} holds binary data of a format that ecgjax does not know. Export it as EDF or CSV.")


def no_header(signal_file: Path) -> EcgjaxError:
    return EcgjaxError(f"{signal_file} has no header {signal_file.stem}.hea beside it. A WFDB record needs both files.")


def _first_match(patterns: dict[str, bytes], head: bytes) -> str | None:
    return next((name for name, pattern in patterns.items() if re.match(pattern, head, re.DOTALL)), None)


def _kind_of_zip(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "xlsx"
    # `numpy.savez` names its first unnamed array arr_0; a zip around one .npy file reads the same way.
    return "npz" if names and all(name.endswith(".npy") for name in names) else "zip"


def _as_text(path: Path) -> str | None:
    """The start of a file, or None if it is binary."""
    try:
        with path.open(encoding=encoding_of(path), errors="replace") as file:
            text = file.read(4 * _HEAD_BYTES).rstrip("\0")
    except EcgjaxError:
        return None
    # Small counts of 16 bits can pass for UTF-16, but they give control characters.
    return None if len(re.findall(r"[\0-\x08\x0e-\x1f\x7f-\x9f]", text)) > 2 + len(text) / 50 else text


def _kind_of_text(text: str, path: Path) -> str:
    if text.lstrip().startswith("<") and (root := re.search(r"<(?:\w+:)?(\w+)", re.sub(r"(?s)<!--.*?-->", "", text))):
        if root[1] in _OTHER_XML:
            raise _not_read(path, _OTHER_XML[root[1]])
        return _XML.get(root[1], "table")
    return "json" if re.match(r'\s*(\{\s*"|\[\s*[\[{]|\[\s*-?[\d.]+\s*,)', text) and _ends_as_json(path) else "table"


def _ends_as_json(path: Path) -> bool:
    """Say whether a file ends like JSON, since some devices put a line of JSON above a table."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 64))
        return file.read().rstrip(b" \t\r\n\0").endswith((b"}", b"]"))


def _not_read(path: Path, what: str) -> EcgjaxError:
    remedy = "Unpack it" if "archive" in what else "Export the ECG as EDF, DICOM or CSV"
    return EcgjaxError(f"{path} is {what}. ecgjax does not read that format. {remedy}.")
